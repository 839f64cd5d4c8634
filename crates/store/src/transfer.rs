//! Moving data in and out in bulk: backups, imports and exports.

pub(crate) mod backup;
pub(crate) mod bulk;
pub(crate) mod rad_import;
