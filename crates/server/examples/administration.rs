//! A resource whose handler makes its own checks.
//! Run it with `--config crates/server/examples/administration.toml`.

use ems_server::actix_web::web::Json;
use ems_server::{Context, Error, Resource, Server};

async fn get(context: Context) -> Result<Json<&'static str>, Error> {
    if !context.is_master() {
        let user = context.require_user("User required")?;
        user.require_group("Administrators", "Administrator required")?;
    }
    Ok(Json("administration test"))
}

fn main() -> std::process::ExitCode {
    Server::new()
        .resource(Resource::new("Administration").endpoint("Get", "GET", get))
        .run()
}
