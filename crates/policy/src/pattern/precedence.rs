//! Which of two patterns is tried first.

use std::cmp::Ordering;

use super::{Part, Pattern};

impl Pattern {
    /// Whether no request could tell the two apart.
    pub(crate) fn same_requests(&self, other: &Self) -> bool {
        self.method == other.method && self.ranks() == other.ranks()
    }

    /// Sorts patterns so that the narrower one is tried first: by the path, and then by the method.
    pub(crate) fn precedence(&self, other: &Self) -> Ordering {
        let by_path = self.ranks().cmp(&other.ranks());
        by_path.then(self.has_any_method().cmp(&other.has_any_method()))
    }

    /// The path in a form that sorts by precedence, and is the same for `{*}`, `{a}/{**}` and
    /// `{**}/{a}`. What follows an open part counts from the end.
    fn ranks(&self) -> Vec<Rank<'_>> {
        let Some(open) = self.open_part else {
            return self.parts.iter().map(Rank::of).collect();
        };

        let last_fixed = self.parts[..open]
            .iter()
            .rposition(|part| matches!(part, Part::Fixed(_)));
        let (head, tail) = self.parts.split_at(last_fixed.map_or(0, |last| last + 1));
        let tail = tail.iter().rev().filter(|part| **part != Part::AnyDepth);

        let mut ranks: Vec<_> = head.iter().map(Rank::of).collect();
        ranks.push(Rank::Anything);
        ranks.extend(tail.map(Rank::of));
        ranks.push(Rank::Anything);
        ranks
    }
}

/// A part, as far as precedence goes. The order of the variants is the order in which they are
/// tried.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Rank<'a> {
    Fixed(&'a str),
    OneSegment,
    Anything,
}

impl<'a> Rank<'a> {
    fn of(part: &'a Part) -> Self {
        match part {
            Part::Fixed(folded) => Self::Fixed(folded),
            Part::Parameter | Part::Rest => Self::OneSegment,
            Part::AnyDepth => Self::Anything,
        }
    }
}
