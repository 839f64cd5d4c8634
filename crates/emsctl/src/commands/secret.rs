//! `emsctl secret`

use anyhow::Result;
use ems_domain::{SecretDigest, random_secret};
use serde_json::json;

use crate::context::Context;
use crate::outcome::Outcome;

pub(crate) fn run(context: &Context) -> Result<Outcome> {
    let secret = random_secret()?;
    let digest = format!("sha256:{}", SecretDigest::of(&secret).to_hex());

    context.done(&json!({"secret": secret, "digest": digest}), &secret)
}
