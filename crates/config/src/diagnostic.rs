//! What is wrong in a configuration, and where. A diagnostic never quotes a line, which could hold
//! a secret.

use std::fmt;
use std::sync::Arc;

use ems_domain::Printable;
use ems_policy::Origin;

use crate::WatchedFiles;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    Line {
        path: Arc<str>,
        line: usize,
        column: usize,
    },
    /// A whole file, a variable or a flag.
    Named(Arc<str>),
}

impl Place {
    pub(crate) fn origin(&self) -> Origin {
        match self {
            Self::Line { path, line, .. } => Origin::File {
                path: path.clone(),
                line: *line,
            },
            Self::Named(path) => Origin::File {
                path: path.clone(),
                line: 0,
            },
        }
    }

    /// The same line, `characters` further on.
    pub(crate) fn shifted(&self, characters: usize) -> Self {
        match self.clone() {
            Self::Line { path, line, column } => Self::Line {
                path,
                line,
                column: column + characters,
            },
            named => named,
        }
    }

    /// Whether both are in one file, or are the same variable or flag.
    pub(crate) fn is_in_layer_of(&self, other: &Self) -> bool {
        self.source() == other.source()
    }

    /// The name of the file, variable or flag.
    pub(crate) fn source(&self) -> &str {
        match self {
            Self::Line { path, .. } | Self::Named(path) => path,
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line { path, line, column } => write!(out, "{}:{line}:{column}", Printable(path)),
            Self::Named(name) => Printable(name).fmt(out),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Diagnostic {
    pub place: Place,
    pub message: String,
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}: {}", self.place, Printable(&self.message))
    }
}

/// A configuration that cannot be used, with every error in it.
#[derive(Debug)]
pub struct Rejected {
    pub errors: Vec<Diagnostic>,
    pub watched_files: WatchedFiles,
}

impl fmt::Display for Rejected {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.errors.len() {
            1 => write!(out, "the configuration has an error")?,
            count => write!(out, "the configuration has {count} errors")?,
        }

        for error in &self.errors {
            write!(out, "\n  {error}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Rejected {}
