//! Logging in, on a channel that is open.

use tokio_postgres::config::{SslMode, SslNegotiation};
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Config};

use super::Wire;
use super::channel::{AsItIs, Channel};
use crate::db::url::{DatabaseUrl, Host, Login};
use crate::error::{Failure, with_causes};
use crate::platform;

pub(super) async fn log_in(
    url: &DatabaseUrl,
    host: &Host,
    channel: Channel,
) -> Result<(Client, Wire), Failure> {
    let user = match &url.user {
        Some(user) => user.clone(),
        None => platform::own_account()
            .ok_or("the URL names no user, and this process's user id has no account")?,
    };
    let login = Login {
        host,
        database: url.database.as_deref().unwrap_or(&user),
        user: &user,
    };

    let mut config = Config::new();
    config
        .user(login.user)
        .dbname(login.database)
        .application_name(&url.application_name)
        .channel_binding(url.channel_binding);
    if let Some(options) = &url.options {
        config.options(options);
    }
    if let Some(password) = password(url, &login) {
        config.password(password);
    }

    // With these the driver negotiates nothing, and still asks the channel for its binding.
    config
        .ssl_mode(SslMode::Require)
        .ssl_negotiation(SslNegotiation::Direct);

    let channel = channel.allowing(url.allowed_methods);
    let connected = config.connect_raw(channel, AsItIs).await;
    connected.map_err(|cause| explain(url, &cause).into())
}

/// As in libpq, a password file that cannot be used is passed over, since none may be needed.
fn password(url: &DatabaseUrl, login: &Login<'_>) -> Option<Vec<u8>> {
    let cause = match url.password.find(login) {
        Ok(password) => return password,
        Err(cause) => cause.to_string(),
    };

    let file = url.password.file()?.display();
    let fact = format!("the password file {file} is ignored");
    url.warnings.add_and_log(&fact, &cause);
    None
}

fn explain(url: &DatabaseUrl, error: &tokio_postgres::Error) -> String {
    let cause = with_causes(error);
    let file = url.password.file().map(|file| file.display());

    // The driver's errors of its own making differ only in their text.
    if cause.ends_with("password missing") {
        let file = file.map_or("a password file".to_owned(), |file| file.to_string());
        return format!(
            "the server asks for a password, and there is none for this host, port, database and \
             user in the URL, PGPASSWORD or {file}"
        );
    }
    if cause.ends_with("did not use channel binding") {
        return format!("{cause}, which channel_binding=require asks for");
    }

    match file {
        Some(file) if error.code() == Some(&SqlState::INVALID_PASSWORD) => {
            format!("{cause} (the password is from {file})")
        }
        _ => cause,
    }
}
