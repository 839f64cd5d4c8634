//! Why an operation did not happen.

use diesel::result::{DatabaseErrorKind, Error as DieselError};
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
    #[error("this server has reached its limit of {0} users (access.max_users)")]
    TooManyUsers(u32),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Edit(#[from] EditError),
    /// The cause is for the operator, not for a client.
    #[error("{}", Printable(.0))]
    Database(String),
    #[error(transparent)]
    Cluster(#[from] ClusterError),
    #[error(transparent)]
    Randomness(#[from] NoRandomness),
}

impl From<DieselError> for StoreError {
    fn from(error: DieselError) -> Self {
        // Only the message: PostgreSQL's details can quote a whole row, hash included.
        Self::Database(format!("the database failed: {error}"))
    }
}

impl StoreError {
    pub(crate) fn no_user() -> Self {
        Self::NotFound("there is no such user".to_owned())
    }

    pub(crate) fn no_group() -> Self {
        Self::NotFound("there is no such group".to_owned())
    }

    /// Turns the violation of a name's uniqueness into words.
    pub(crate) fn if_taken(kind: &str, name: &Name) -> impl FnOnce(DieselError) -> Self {
        move |error| match error {
            DieselError::DatabaseError(DatabaseErrorKind::UniqueViolation, _) => {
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
