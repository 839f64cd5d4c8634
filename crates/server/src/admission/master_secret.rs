//! The check of a MasterSecret that was sent.

use std::net::IpAddr;

use ems_config::Settings;
use ems_policy::KeyRefusal;

use super::Principal;
use crate::http::error::ApiError;
use crate::state::State;

pub(crate) async fn check(
    state: &State,
    settings: &Settings,
    address: Option<IpAddr>,
    secret: &[u8],
) -> Result<(), ApiError> {
    // First the address, so that nobody outside these networks can guess at all.
    if !is_accepted_from(settings, address) {
        return Err(ApiError::unauthorized(
            "the MasterSecret is not accepted from this address (keys.master_networks)",
        ));
    }

    let is_right = settings.keys.master_secret.accepts(secret);

    // Then the throttle, so that past its limit a right and a wrong secret get the same answer.
    let tenant = settings.policy.tenants.default_id;
    let actor = Principal::Anonymous.actor(address);
    let directory = state.store.directory(tenant, actor);
    state
        .throttler
        .limit_master_secret(&directory, &settings.throttle, is_right)
        .await?;

    if !is_right {
        return Err(KeyRefusal::MasterSecret.into());
    }
    Ok(())
}

fn is_accepted_from(settings: &Settings, address: Option<IpAddr>) -> bool {
    let Some(networks) = &settings.master_networks else {
        return true;
    };
    address.is_some_and(|address| networks.contains(address))
}
