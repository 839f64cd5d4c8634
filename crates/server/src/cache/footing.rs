//! What lets a server decide requests just now, if anything does.

/// Operators know it as the state of a server's database.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Footing {
    /// It answers from memory, and writers wait for it.
    Leased,
    /// It has no lease, so each request first waits for a read of the changes.
    ReadingThrough,
    /// It is cut off, and answers from a memory that may be out of date.
    Grace,
    CutOff,
}

impl Footing {
    pub(crate) const ALL: [Self; 4] = [
        Self::Leased,
        Self::ReadingThrough,
        Self::Grace,
        Self::CutOff,
    ];

    /// In the metrics and the log.
    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Leased => "leased",
            Self::ReadingThrough => "reading_through",
            Self::Grace => "grace",
            Self::CutOff => "cut_off",
        }
    }

    /// Whether what is not in memory can be asked of the database.
    pub(crate) fn has_database(self) -> bool {
        matches!(self, Self::Leased | Self::ReadingThrough)
    }
}
