//! Lists that take several pages.
//!
//! A page of users or groups starts at a name, so the last page is as quick as the first.

use ems_domain::{Column, Condition, ListQuery, Name, Operator, Sort, UserId};
use ems_store::{Listed, Listing};
use maud::{Markup, Render, html};

use super::links::link;
use crate::http::error::ApiError;
use crate::pages::form::Form;

pub(super) const PAGE_SIZE: usize = 50;
/// One more than fits, to learn whether the list goes on.
pub(super) const ROWS_TO_READ: i64 = PAGE_SIZE as i64 + 1;
/// No name is longer.
const LONGEST_SEARCH: usize = 255;

/// The addresses of other pages, where there are any.
pub(super) struct Pager {
    pub(super) first: Option<String>,
    pub(super) previous: Option<String>,
    pub(super) next: Option<String>,
}

impl Render for Pager {
    fn render(&self) -> Markup {
        html! {
            @if self.first.is_some() || self.next.is_some() {
                nav.pages aria-label="Pages" {
                    @if let Some(first) = &self.first { a href=(first) { "First page" } }
                    @if let Some(previous) = &self.previous {
                        a href=(previous) rel="prev" { "Previous page" }
                    }
                    @if let Some(next) = &self.next { a href=(next) rel="next" { "Next page" } }
                }
            }
        }
    }
}

/// How the reader came to a page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    First,
    Forward,
    Back,
}

pub(super) struct OnePage<Row> {
    pub(super) rows: Vec<Row>,
    pub(super) pager: Pager,
}

impl<Row> OnePage<Row> {
    /// `rows` are in the order in which they were read, which is backwards after a step back.
    /// `address` gives the page that lies a step from a row.
    pub(super) fn new(
        mut rows: Vec<Row>,
        step: Step,
        first_page: String,
        address: impl Fn(Step, &Row) -> String,
    ) -> Self {
        let goes_on = rows.len() > PAGE_SIZE;
        rows.truncate(PAGE_SIZE);
        if step == Step::Back {
            rows.reverse();
        }

        let (has_previous, has_next) = match step {
            Step::First => (false, goes_on),
            Step::Forward => (true, goes_on),
            Step::Back => (goes_on, true),
        };
        // Its rows may have been deleted since the link was made.
        let is_lost = rows.is_empty() && step != Step::First;

        let top = rows.first().filter(|_| has_previous);
        let bottom = rows.last().filter(|_| has_next);
        let pager = Pager {
            first: (has_previous || is_lost).then_some(first_page),
            previous: top.map(|row| address(Step::Back, row)),
            next: bottom.map(|row| address(Step::Forward, row)),
        };
        Self { rows, pager }
    }
}

/// A list of users or groups, on the page that shows it.
pub(super) struct NameList<'a> {
    pub(super) page: &'a str,
    pub(super) parameters: &'a [(&'a str, &'a str)],
    pub(super) query: &'a Form,
}

impl NameList<'_> {
    fn step(&self) -> Step {
        if self.query.sent("before").is_some() {
            Step::Back
        } else if self.query.sent("after").is_some() {
            Step::Forward
        } else {
            Step::First
        }
    }

    pub(super) fn list_query(&self) -> ListQuery {
        let mut conditions = Vec::from_iter(self.query.filled("q").map(search_for));

        let step = self.step();
        let by_name = |operator, name| condition(Column::Name, operator, self.query.get(name));
        match step {
            Step::First => {}
            Step::Forward => conditions.push(by_name(Operator::Greater, "after")),
            Step::Back => conditions.push(by_name(Operator::Less, "before")),
        }

        let order = Sort {
            column: Column::Name,
            descending: step == Step::Back,
        };
        ListQuery {
            conditions,
            order: vec![order],
            skip: 0,
            limit: Some(ROWS_TO_READ),
        }
    }

    /// Each record is cut down to its row as it comes, since a page of whole groups can take
    /// hundreds of megabytes.
    pub(super) async fn read<T: Listed, Row>(
        &self,
        mut listing: Listing<T>,
        row_of: fn(T) -> Row,
        name_in: fn(&Row) -> &Name,
    ) -> Result<OnePage<Row>, ApiError> {
        let mut rows = Vec::new();
        while let Some(batch) = listing.next_batch().await? {
            rows.extend(batch.into_iter().map(row_of));
        }

        let first_page = self.address(Step::First, "");
        let address = |step, row: &Row| self.address(step, name_in(row).as_str());
        Ok(OnePage::new(rows, self.step(), first_page, address))
    }

    /// The same search, a step from this name.
    fn address(&self, step: Step, name: &str) -> String {
        let side = if step == Step::Back {
            "before"
        } else {
            "after"
        };

        let paging = [("q", self.query.get("q")), (side, name)];
        link(self.page, &[self.parameters, &paging].concat())
    }
}

fn search_for(text: &str) -> Condition {
    if let Some(id) = UserId::parse(text) {
        return condition(Column::Id, Operator::Equal, &id.to_string());
    }

    let part: String = text.chars().take(LONGEST_SEARCH).collect();
    condition(Column::Name, Operator::Like, &format!("%{part}%"))
}

fn condition(column: Column, operator: Operator, value: &str) -> Condition {
    Condition {
        column,
        operator,
        value: value.into(),
    }
}
