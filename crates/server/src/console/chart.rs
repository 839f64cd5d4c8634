//! Logins over time, as bars in an inline SVG.

use ems_store::LoginsOfDay;
use maud::{Markup, html};

/// In percent of the picture's height. Above is room for the scale, and below for the dates.
const TOP: f64 = 12.0;
const BOTTOM: f64 = 86.0;

pub(super) fn logins(days: &[LoginsOfDay]) -> Markup {
    let most = days
        .iter()
        .map(|day| day.succeeded + day.failed)
        .max()
        .unwrap_or(0)
        .max(1);
    let height = |count: i64| (BOTTOM - TOP) * count as f64 / most as f64;
    let step = 100.0 / days.len() as f64;
    let percent = |value: f64| format!("{value:.2}%");
    let (succeeded, failed) = days.iter().fold((0, 0), |sum, day| {
        (sum.0 + day.succeeded, sum.1 + day.failed)
    });
    html! {
        svg.chart role="img" aria-label={ (succeeded) " logins and " (failed) " failures in " (days.len()) " days" } {
            @for level in [TOP, BOTTOM] { line x1="0" x2="100%" y1=(percent(level)) y2=(percent(level)) {} }
            text x="0" y=(percent(TOP - 3.0)) { (most) " in a day" }
            @for (position, day) in days.iter().enumerate() {
                g {
                    title { (day.day.format("%b %-d")) ": " (day.succeeded) " succeeded, " (day.failed) " failed" }
                    @for (kind, own, below) in [("succeeded", day.succeeded, 0), ("failed", day.failed, day.succeeded)] {
                        rect class=(kind) x=(percent(step * (position as f64 + 0.12))) width=(percent(step * 0.76))
                            y=(percent(BOTTOM - height(own + below))) height=(percent(height(own))) {}
                    }
                }
            }
            @if let Some(first) = days.first() { text x="0" y="98%" { (first.day.format("%b %-d")) } }
            text x="100%" y="98%" text-anchor="end" { "today" }
        }
        p.legend {
            span { span.swatch.succeeded {} (succeeded) " succeeded" }
            span { span.swatch.failed {} (failed) " failed" }
        }
    }
}
