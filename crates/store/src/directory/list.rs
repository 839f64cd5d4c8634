//! Lists of users and groups, read in batches so that a slow reader holds no connection.
//!
//! One query finds a window of positions that match. Further queries load the records at those
//! positions, a batch at a time, until the next window is needed.

mod batch;
mod sql;

use std::collections::VecDeque;
use std::marker::PhantomData;

use diesel::dsl::sql as literal;
use diesel::sql_types::{Array, Text, Uuid};
use diesel_async::RunQueryDsl;
use ems_domain::{Group, GroupId, ListQuery, Record, User};

use self::batch::Batch;
use self::sql::Statement;
pub(super) use self::sql::table;
use crate::db::memberships::with_members;
use crate::db::pool::Tx;
use crate::db::rows::{GroupRow, UserRow};
use crate::{Directory, Result};

/// How many positions one query finds. Unordered, the next window starts from an index; ordered, it
/// costs a sort.
const WINDOW: i64 = 5_000;
const ORDERED_WINDOW: i64 = 100_000;
const RECORDS_PER_BATCH: usize = 500;

/// A query's place in its results.
pub struct Listing<T> {
    directory: Directory,
    /// Its `skip` and `limit` count what is still to come.
    query: ListQuery,
    member_of: Option<GroupId>,
    /// The last position of an unordered list so far.
    after: i64,
    /// The positions that have been found, and whose records are still to be loaded.
    window: VecDeque<i64>,
    /// The last batch had one, so the next probably has too.
    expects_large_record: bool,
    record: PhantomData<fn() -> T>,
}

impl Directory {
    pub fn list_users(&self, query: ListQuery, member_of: Option<GroupId>) -> Listing<User> {
        self.listing(query, member_of)
    }

    pub fn list_groups(&self, query: ListQuery) -> Listing<Group> {
        self.listing(query, None)
    }

    fn listing<T>(&self, query: ListQuery, member_of: Option<GroupId>) -> Listing<T> {
        Listing {
            directory: self.clone(),
            query,
            member_of,
            after: 0,
            window: VecDeque::new(),
            expects_large_record: false,
            record: PhantomData,
        }
    }

    /// The names of all custom fields in use.
    pub async fn field_names(&self, record: Record) -> Result<Vec<String>> {
        let distinct = format!(
            "ARRAY(SELECT DISTINCT jsonb_object_keys(fields) FROM {} WHERE tenant_id = ",
            table(record)
        );
        let load = async |tx: &mut Tx| {
            let names = literal::<Array<Text>>(&distinct)
                .bind::<Uuid, _>(self.tenant.uuid())
                .sql(")");
            Ok(diesel::select(names).get_result(tx.conn()).await?)
        };

        let mut names: Vec<String> = self.store.search(load).await?;
        names.sort();
        Ok(names)
    }
}

impl<T> Listing<T> {
    /// Whether the last batch has been read.
    pub fn is_finished(&self) -> bool {
        self.window.is_empty() && self.query.limit == Some(0)
    }

    fn is_ordered(&self) -> bool {
        !self.query.order.is_empty()
    }

    async fn next_window(&mut self, record: Record) -> Result<()> {
        let largest = if self.is_ordered() {
            ORDERED_WINDOW
        } else {
            WINDOW
        };
        let size = largest.min(self.query.limit.unwrap_or(i64::MAX));

        let Directory { store, tenant, .. } = &self.directory;
        let statement = Statement::select(
            record,
            *tenant,
            self.member_of,
            self.after,
            &self.query,
            size,
        );
        let positions = store
            .search(async |tx| statement.positions(tx).await)
            .await?;

        self.window = positions.into();
        self.move_query_past_window(size);
        Ok(())
    }

    /// `size` is how many positions were asked for. A window with fewer is the last.
    fn move_query_past_window(&mut self, size: i64) {
        let found = self.window.len() as i64;
        if found < size {
            self.query.limit = Some(0);
        } else if let Some(limit) = &mut self.query.limit {
            *limit -= found;
        }

        if self.is_ordered() {
            self.query.skip = self.query.skip.saturating_add(found);
        } else {
            self.query.skip = 0;
            self.after = self.window.back().copied().unwrap_or(self.after);
        }
    }
}

impl<T: Listed> Listing<T> {
    /// `None` at the end.
    pub async fn next_batch(&mut self) -> Result<Option<Vec<T>>> {
        if self.window.is_empty() && !self.is_finished() {
            self.next_window(T::RECORD).await?;
        }
        if self.window.is_empty() {
            return Ok(None);
        }

        let positions: Vec<_> = self
            .window
            .iter()
            .copied()
            .take(RECORDS_PER_BATCH)
            .collect();
        let batch = T::load(self, &positions).await?;

        self.window.drain(..batch.used);
        self.expects_large_record = batch.has_large_record;
        Ok(Some(batch.rows))
    }
}

/// A record that can be listed.
pub trait Listed: Sized {
    const RECORD: Record;

    /// The records at as many of these positions as fit one batch.
    fn load(
        listing: &Listing<Self>,
        positions: &[i64],
    ) -> impl Future<Output = Result<Batch<Self>>>;
}

impl Listed for User {
    const RECORD: Record = Record::User;

    async fn load(listing: &Listing<Self>, positions: &[i64]) -> Result<Batch<Self>> {
        let Directory { store, tenant, .. } = &listing.directory;
        let load = async |tx: &mut Tx| {
            if !listing.expects_large_record
                && let Some(batch) = Batch::load_small(tx, *tenant, positions).await?
            {
                return Ok(batch);
            }
            Batch::<UserRow>::load(tx, Self::RECORD, *tenant, positions).await
        };

        let batch = store.search(load).await?;
        Ok(Batch {
            rows: batch.rows.into_iter().map(User::from).collect(),
            used: batch.used,
            has_large_record: batch.has_large_record,
        })
    }
}

impl Listed for Group {
    const RECORD: Record = Record::Group;

    async fn load(listing: &Listing<Self>, positions: &[i64]) -> Result<Batch<Self>> {
        let Directory { store, tenant, .. } = &listing.directory;
        let load = async |tx: &mut Tx| {
            let batch = Batch::<GroupRow>::load(tx, Self::RECORD, *tenant, positions).await?;
            Ok(Batch {
                rows: with_members(tx, batch.rows).await?,
                used: batch.used,
                has_large_record: batch.has_large_record,
            })
        };

        store.search(load).await
    }
}
