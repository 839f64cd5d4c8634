//! What the server tells its operator: logs and metrics.

pub(crate) mod logging;
pub(crate) mod metrics;
pub(crate) mod request_record;
