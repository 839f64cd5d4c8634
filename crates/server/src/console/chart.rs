//! Logins over time, as bars in an inline SVG.

use ems_store::LoginsOfDay;
use maud::{Markup, html};

// In percent of the picture's height. Above is room for the scale, and below for the dates.
const TOP: f64 = 12.0;
const BOTTOM: f64 = 86.0;

// As shares of the width that a day has.
const BAR_MARGIN: f64 = 0.12;
const BAR_WIDTH: f64 = 0.76;

const DATE: &str = "%b %-d";

struct Scale {
    /// The count that reaches the top.
    most: i64,
    day_width: f64,
}

impl Scale {
    fn height(&self, count: i64) -> f64 {
        (BOTTOM - TOP) * count as f64 / self.most as f64
    }
}

pub(super) fn logins(days: &[LoginsOfDay]) -> Markup {
    let totals = days.iter().map(|day| day.succeeded + day.failed);
    let scale = Scale {
        most: totals.max().unwrap_or(0).max(1),
        day_width: 100.0 / days.len() as f64,
    };

    let succeeded: i64 = days.iter().map(|day| day.succeeded).sum();
    let failed: i64 = days.iter().map(|day| day.failed).sum();
    let summary = format!(
        "{succeeded} logins and {failed} failures in {} days",
        days.len()
    );

    html! {
        svg.chart role="img" aria-label=(summary) {
            @for level in [TOP, BOTTOM] {
                line x1="0" x2="100%" y1=(percent(level)) y2=(percent(level)) {}
            }
            text x="0" y=(percent(TOP - 3.0)) { (scale.most) " in a day" }

            @for (position, day) in days.iter().enumerate() { (bar(&scale, position, day)) }

            @if let Some(first) = days.first() { text x="0" y="98%" { (first.day.format(DATE)) } }
            text x="100%" y="98%" text-anchor="end" { "today" }
        }
        p.legend {
            span { span.swatch.succeeded {} (succeeded) " succeeded" }
            span { span.swatch.failed {} (failed) " failed" }
        }
    }
}

/// The failures stand on top of the successes.
fn bar(scale: &Scale, position: usize, day: &LoginsOfDay) -> Markup {
    let part = |class: &str, count: i64, below: i64| {
        html! {
            rect class=(class)
                x=(percent(scale.day_width * (position as f64 + BAR_MARGIN)))
                width=(percent(scale.day_width * BAR_WIDTH))
                y=(percent(BOTTOM - scale.height(count + below)))
                height=(percent(scale.height(count))) {}
        }
    };

    html! {
        g {
            title {
                (day.day.format(DATE)) ": " (day.succeeded) " succeeded, " (day.failed) " failed"
            }
            (part("succeeded", day.succeeded, 0))
            (part("failed", day.failed, day.succeeded))
        }
    }
}

fn percent(value: f64) -> String {
    format!("{value:.2}%")
}
