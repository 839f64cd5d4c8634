//! Result codes, from RFC 4511.

pub(super) const SUCCESS: u32 = 0;
pub(super) const OPERATIONS_ERROR: u32 = 1;
pub(super) const SIZE_LIMIT_EXCEEDED: u32 = 4;
pub(super) const STRONGER_AUTH_REQUIRED: u32 = 8;
pub(super) const REFERRAL: u32 = 10;
pub(super) const ADMIN_LIMIT_EXCEEDED: u32 = 11;
pub(super) const CONFIDENTIALITY_REQUIRED: u32 = 13;
pub(super) const CONSTRAINT_VIOLATION: u32 = 19;
pub(super) const NO_SUCH_OBJECT: u32 = 32;
pub(super) const INVALID_DN: u32 = 34;
pub(super) const INAPPROPRIATE_AUTH: u32 = 48;
pub(super) const INVALID_CREDENTIALS: u32 = 49;
pub(super) const INSUFFICIENT_ACCESS: u32 = 50;
pub(super) const UNWILLING: u32 = 53;
