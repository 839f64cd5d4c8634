//! Why an operation did not happen.

use diesel::result::{DatabaseErrorKind as DieselErrorKind, Error as DieselError};
use ems_domain::{Invalid, Name, NoRandomness, Printable};
use ems_policy::EditError;

use crate::ClusterError;

pub type Result<T, E = StoreError> = std::result::Result<T, E>;

/// Any cause, on its way to becoming the words of a [`StoreError`].
pub(crate) type Failure = Box<dyn std::error::Error + Send + Sync>;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Duplicate(String),
    #[error("{0}")]
    TooLarge(String),
    /// The installation is not ready for this.
    #[error("{0}")]
    NotReady(String),
    /// A directory or a provider decides this.
    #[error("{0}")]
    FollowsSource(String),
    #[error("this server has reached its limit of {0} users (access.max_users)")]
    TooManyUsers(u32),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Edit(#[from] EditError),
    /// The cause is for the operator, not for a client.
    #[error("{}", Printable(.message))]
    Database {
        kind: DatabaseErrorKind,
        message: String,
    },
    #[error(transparent)]
    Cluster(#[from] ClusterError),
    #[error(transparent)]
    Randomness(#[from] NoRandomness),
}

/// The step at which using the database failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DatabaseErrorKind {
    /// No connection could be opened.
    Connect,
    /// No connection of the pool became free in time.
    Busy,
    /// The database has stopped answering.
    NoAnswer,
    /// The connection broke, or led to a server that must not be used.
    Lost,
    /// A statement was refused or cancelled.
    Statement,
    /// The schema is not the one that this program needs, or cannot be changed.
    Schema,
    /// This program cannot understand something that is stored.
    Unreadable,
    /// The cause lies in this program, as when it is stopping.
    Internal,
}

impl From<DieselError> for StoreError {
    fn from(error: DieselError) -> Self {
        let kind = match error {
            DieselError::DatabaseError(DieselErrorKind::ClosedConnection, _) => {
                DatabaseErrorKind::Lost
            }
            _ => DatabaseErrorKind::Statement,
        };
        Self::database(kind, format!("the database failed: {error}"))
    }
}

impl StoreError {
    pub(crate) fn database(kind: DatabaseErrorKind, message: impl Into<String>) -> Self {
        Self::Database {
            kind,
            message: message.into(),
        }
    }

    pub(crate) fn internal(cause: impl std::error::Error) -> Self {
        Self::database(DatabaseErrorKind::Internal, cause.to_string())
    }

    pub(crate) fn no_answer() -> Self {
        Self::database(DatabaseErrorKind::NoAnswer, "the database does not answer")
    }

    pub(crate) fn no_user() -> Self {
        Self::NotFound("there is no such user".to_owned())
    }

    pub(crate) fn no_group() -> Self {
        Self::NotFound("there is no such group".to_owned())
    }

    /// Whether the database could not be reached, as opposed to refusing something.
    pub fn is_unreachable(&self) -> bool {
        self.is(DatabaseErrorKind::Connect)
            || self.is(DatabaseErrorKind::NoAnswer)
            || self.is(DatabaseErrorKind::Lost)
    }

    pub(crate) fn is(&self, wanted: DatabaseErrorKind) -> bool {
        matches!(self, Self::Database { kind, .. } if *kind == wanted)
    }

    /// Turns the violation of a name's uniqueness into words.
    pub(crate) fn if_taken(kind: &str, name: &Name) -> impl FnOnce(DieselError) -> Self {
        move |error| match error {
            DieselError::DatabaseError(DieselErrorKind::UniqueViolation, _) => {
                Self::Duplicate(format!("the {kind} name {} is taken", name.quoted()))
            }
            other => other.into(),
        }
    }
}

/// An error and its causes on one line.
pub(crate) fn with_causes(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| error.source())
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(": ")
}
