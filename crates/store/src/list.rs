//! Lists of users and groups, read in batches so that a slow reader holds no connection.

mod sql;

use std::collections::{HashMap, VecDeque};
use std::marker::PhantomData;

use diesel::dsl::sql as literal;
use diesel::prelude::*;
use diesel::sql_types::{Array, Text};
use diesel_async::RunQueryDsl;
use ems_domain::{Group, GroupId, ListQuery, Record, User};

use self::sql::Statement;
use crate::members::with_members;
use crate::rows::{GroupRow, UserRow};
use crate::schema::{groups, users};
use crate::{Directory, Result};

/// How many positions one query finds. Unordered, the next window starts from an index; ordered, it costs a sort.
const WINDOW: i64 = 5_000;
const ORDERED_WINDOW: i64 = 100_000;

/// A query's place in its results.
pub struct Listing<T> {
    directory: Directory,
    /// Its `skip` and `limit` count what is still to come.
    query: ListQuery,
    member_of: Option<GroupId>,
    /// The last position of an unordered list so far.
    after: i64,
    window: VecDeque<i64>,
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
            record: PhantomData,
        }
    }

    /// The names of all custom fields in use.
    pub async fn field_names(&self, record: Record) -> Result<Vec<String>> {
        let distinct = format!(
            "ARRAY(SELECT DISTINCT jsonb_object_keys(fields) FROM {} WHERE tenant_id = ",
            sql::table(record)
        );
        let names =
            literal::<Array<Text>>(&distinct).bind::<diesel::sql_types::Uuid, _>(self.tenant.uuid()).sql(")");
        let mut tx = self.store.begin().await?;
        let mut names: Vec<String> = diesel::select(names).get_result(tx.conn()).await?;
        names.sort();
        tx.finish(names).await
    }
}

impl<T> Listing<T> {
    /// Whether the last batch has been read.
    pub fn is_finished(&self) -> bool {
        self.window.is_empty() && self.query.limit == Some(0)
    }

    async fn next_window(&mut self, record: Record) -> Result<()> {
        let ordered = !self.query.order.is_empty();
        let size = if ordered { ORDERED_WINDOW } else { WINDOW }.min(self.query.limit.unwrap_or(i64::MAX));
        let statement =
            Statement::select(record, self.directory.tenant, self.member_of, self.after, &self.query, size);
        let mut tx = self.directory.store.begin().await?;
        self.window = statement.positions(&mut tx).await?.into();
        tx.commit().await?;

        let found = self.window.len() as i64;
        self.query.limit = if found < size { Some(0) } else { self.query.limit.map(|limit| limit - found) };
        match ordered {
            true => self.query.skip = self.query.skip.saturating_add(found),
            false => (self.query.skip, self.after) = (0, self.window.back().copied().unwrap_or(self.after)),
        }
        Ok(())
    }
}

impl<T: Listed> Listing<T> {
    /// `None` at the end.
    pub async fn next_batch(&mut self) -> Result<Option<Vec<T>>> {
        if self.window.is_empty() && !self.is_finished() {
            self.next_window(T::RECORD).await?;
        }
        match self.window.drain(..T::PER_BATCH.min(self.window.len())).collect::<Vec<_>>() {
            positions if positions.is_empty() => Ok(None),
            positions => T::load(&self.directory, &positions).await.map(Some),
        }
    }
}

/// A record that can be listed.
pub trait Listed: Sized {
    const RECORD: Record;
    const PER_BATCH: usize;

    fn load(directory: &Directory, positions: &[i64]) -> impl Future<Output = Result<Vec<Self>>>;
}

impl Listed for User {
    const RECORD: Record = Record::User;
    const PER_BATCH: usize = 500;

    async fn load(directory: &Directory, positions: &[i64]) -> Result<Vec<Self>> {
        let own = users::table.filter(users::tenant_id.eq(directory.tenant.uuid()));
        let query =
            own.filter(users::position.eq_any(positions)).select((users::position, UserRow::as_select()));
        let mut tx = directory.store.begin().await?;
        let rows: Vec<(i64, UserRow)> = query.load(tx.conn()).await?;
        tx.finish(in_order(positions, rows).map(User::from).collect()).await
    }
}

impl Listed for Group {
    const RECORD: Record = Record::Group;
    const PER_BATCH: usize = 20;

    async fn load(directory: &Directory, positions: &[i64]) -> Result<Vec<Self>> {
        let own = groups::table.filter(groups::tenant_id.eq(directory.tenant.uuid()));
        let query =
            own.filter(groups::position.eq_any(positions)).select((groups::position, GroupRow::as_select()));
        let mut tx = directory.store.begin().await?;
        let rows: Vec<(i64, GroupRow)> = query.load(tx.conn()).await?;
        let groups = with_members(&mut tx, in_order(positions, rows).collect()).await?;
        tx.finish(groups).await
    }
}

/// A row that was deleted since its window was found is left out.
fn in_order<R>(positions: &[i64], rows: Vec<(i64, R)>) -> impl Iterator<Item = R> {
    let mut rows: HashMap<_, _> = rows.into_iter().collect();
    positions.iter().filter_map(move |position| rows.remove(position))
}
