//! Runs diesel's queries on a connection, in one round trip each, or several in one.
//!
//! diesel-async's own connection first prepares a statement and then runs it. That takes two round
//! trips, unless the statement is cached, which a pooler in transaction mode does not allow.

mod row;
mod statement;

use std::mem;
use std::sync::Arc;

use diesel::QueryResult;
use diesel::pg::Pg;
use diesel::query_builder::{AsQuery, QueryFragment, QueryId};
use diesel::result::{DatabaseErrorKind, Error};
use diesel_async::{AsyncConnectionCore, SimpleAsyncConnection};
use futures_util::future::{BoxFuture, join, join_all};
use futures_util::stream::BoxStream;
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use tokio_postgres::error::{Severity, SqlState};
use tokio_postgres::{Client, SimpleQueryMessage, SimpleQueryRow};

use self::row::Row;
use self::statement::Statement;
use crate::error::with_causes;

pub(crate) struct Session {
    client: Arc<Client>,
    /// Not sent yet: the driver sends a request when its future is first polled.
    queued: Vec<BoxFuture<'static, QueryResult<()>>>,
}

impl Session {
    pub(super) fn new(client: Client) -> Self {
        Self {
            client: Arc::new(client),
            queued: Vec::new(),
        }
    }

    pub(super) fn into_client(self) -> Option<Client> {
        Arc::into_inner(self.client)
    }

    /// Sends this ahead of the next statement, in the same round trip. If it fails, so does that
    /// statement.
    pub(super) fn queue(&mut self, query: &dyn QueryFragment<Pg>) {
        let statement = Statement::of(query);
        let client = self.client.clone();

        self.queued.push(Box::pin(async move {
            statement?.execute(&client).await?;
            Ok(())
        }));
    }

    /// Like [`queue`](Self::queue), for statements without parameters. `check` sees their rows.
    pub(super) fn queue_text(
        &mut self,
        statements: String,
        check: impl FnOnce(Vec<SimpleQueryRow>) -> QueryResult<()> + Send + 'static,
    ) {
        let client = self.client.clone();

        self.queued.push(Box::pin(async move {
            check(text_rows(&client, &statements).await?)
        }));
    }

    /// Sends what is queued, and waits for the answers.
    pub(super) async fn flush(&mut self) -> QueryResult<()> {
        self.after_queued(async { Ok(()) }).await
    }

    pub(super) fn discard_queued(&mut self) {
        self.queued.clear();
    }

    /// Runs statements without parameters as one message, and returns all their rows as text.
    pub(crate) async fn ask(&mut self, statements: &str) -> QueryResult<Vec<SimpleQueryRow>> {
        let client = self.client.clone();
        self.after_queued(text_rows(&client, statements)).await
    }

    /// Sends a statement whose answer nobody needs. Whatever is sent next runs after it.
    pub(super) fn send(&self, statement: &str) {
        drop(self.client.batch_execute(statement).now_or_never());
    }

    async fn after_queued<T>(
        &mut self,
        request: impl Future<Output = QueryResult<T>>,
    ) -> QueryResult<T> {
        // Both joins poll in order, so the requests go out in order.
        let queued = join_all(mem::take(&mut self.queued));
        let (earlier, own) = join(queued, request).await;

        // The first error is the cause: later statements only find their transaction aborted.
        for outcome in earlier {
            outcome?;
        }
        own
    }
}

impl SimpleAsyncConnection for Session {
    async fn batch_execute(&mut self, statements: &str) -> QueryResult<()> {
        self.ask(statements).await?;
        Ok(())
    }
}

impl AsyncConnectionCore for Session {
    type ExecuteFuture<'conn, 'query> = BoxFuture<'conn, QueryResult<usize>>;
    type LoadFuture<'conn, 'query> = BoxFuture<'conn, QueryResult<Self::Stream<'conn, 'query>>>;
    type Stream<'conn, 'query> = BoxStream<'static, QueryResult<Row>>;
    type Row<'conn, 'query> = Row;
    type Backend = Pg;

    fn load<'conn, 'query, T>(&'conn mut self, source: T) -> Self::LoadFuture<'conn, 'query>
    where
        T: AsQuery + 'query,
        T::Query: QueryFragment<Pg> + QueryId + 'query,
    {
        let statement = Statement::of(&source.as_query());
        let client = self.client.clone();

        Box::pin(async move {
            let rows = self.after_queued(statement?.load(&client)).await?;
            Ok(rows.map_ok(Row::from).map_err(for_diesel).boxed())
        })
    }

    fn execute_returning_count<'conn, 'query, T>(
        &'conn mut self,
        source: T,
    ) -> Self::ExecuteFuture<'conn, 'query>
    where
        T: QueryFragment<Pg> + QueryId + 'query,
    {
        let statement = Statement::of(&source);
        let client = self.client.clone();

        Box::pin(async move { self.after_queued(statement?.execute(&client)).await })
    }
}

async fn text_rows(client: &Client, statements: &str) -> QueryResult<Vec<SimpleQueryRow>> {
    let messages = client.simple_query(statements).await.map_err(for_diesel)?;

    let mut rows = Vec::new();
    for message in messages {
        if let SimpleQueryMessage::Row(row) = message {
            rows.push(row);
        }
    }
    Ok(rows)
}

/// Says that a connection is of no more use.
pub(crate) fn connection_lost(cause: impl Into<String>) -> Error {
    Error::DatabaseError(DatabaseErrorKind::ClosedConnection, Box::new(cause.into()))
}

/// Keeps only the message: PostgreSQL's details can quote a whole row, hash included.
fn for_diesel(error: tokio_postgres::Error) -> Error {
    let Some(refusal) = error.as_db_error() else {
        return connection_lost(with_causes(&error));
    };
    if matches!(
        refusal.parsed_severity(),
        Some(Severity::Fatal | Severity::Panic)
    ) {
        return connection_lost(refusal.message());
    }

    let kind = match *refusal.code() {
        SqlState::UNIQUE_VIOLATION => DatabaseErrorKind::UniqueViolation,
        SqlState::FOREIGN_KEY_VIOLATION => DatabaseErrorKind::ForeignKeyViolation,
        _ => DatabaseErrorKind::Unknown,
    };
    Error::DatabaseError(kind, Box::new(refusal.message().to_owned()))
}
