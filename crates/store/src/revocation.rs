//! The revocation guarantee: once a change has returned, no server decides without it.
//!
//! Triggers record each change in `ems.changes`, and at commit it gets the next revision. The
//! guarantee then rests on the order of steps on both sides:
//!
//! - A server commits a [`lease`], then reads and applies the changes ([`feed`]), and only then
//!   trusts the lease. It acknowledges what it has applied.
//! - A writer ([`publish`]) commits, then waits until each server has acknowledged the revision or
//!   has no lease.
//!
//! So either the writer sees a server's lease and waits for it, or the lease was committed after
//! the change, and the read that follows it finds the change.

pub(crate) mod changes;
pub(crate) mod feed;
pub(crate) mod lease;
mod publish;
pub(crate) mod servers;
pub(crate) mod standing;
