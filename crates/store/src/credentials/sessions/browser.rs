//! The sessions of one browser. It has several if tabs signed in at the same moment, and then keeps
//! the cookie of only one. They share a mark, by which the others are found.

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{SecretDigest, SessionId, UserId};
use uuid::Uuid;

use crate::db::pool::Tx;
use crate::db::schema::sessions;
use crate::{Directory, Result};

/// What a request tells of them.
pub struct BrowserSessions {
    /// The one that its cookie stands for.
    pub known: Option<SessionId>,
    pub marks: Vec<SecretDigest>,
}

impl Directory {
    /// Each with its user. One that seems to have expired is listed too, since a server may not
    /// have written its last use yet.
    pub async fn sessions_in(&self, browser: &BrowserSessions) -> Result<Vec<(SessionId, UserId)>> {
        let known = browser.known.map(SessionId::uuid);
        let mut marks: Vec<_> = browser
            .marks
            .iter()
            .map(|mark| mark.as_bytes().to_vec())
            .collect();
        if known.is_none() && marks.is_empty() {
            return Ok(Vec::new());
        }

        // Anyone can ask with a mark of their own making, so that gets a lane.
        let mut tx = match known {
            Some(_) => self.store.begin().await?,
            None => self.store.begin_for_signin().await?,
        };
        if let Some(known) = known {
            marks.extend(mark_of(&mut tx, known).await?);
        }

        let rows: Vec<(Uuid, Uuid)> = sessions::table
            .filter(sessions::id.nullable().eq(known))
            .or_filter(sessions::browser.eq_any(marks))
            .select((sessions::id, sessions::user_id))
            .load(tx.conn())
            .await?;

        let found = rows.into_iter().map(|(id, user)| (id.into(), user.into()));
        tx.finish(found.collect()).await
    }
}

async fn mark_of(tx: &mut Tx, session: Uuid) -> Result<Option<Vec<u8>>> {
    let mark = sessions::table
        .filter(sessions::id.eq(session))
        .select(sessions::browser)
        .first(tx.conn())
        .await
        .optional()?;
    Ok(mark.flatten())
}
