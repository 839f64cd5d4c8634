//! The configuration as the server needs it: the settings, and the certificate that they name.

use std::sync::Arc;

use ems_config::{Diagnostic, Loaded, Place, Rejected, Settings, Sources};
use ems_store::Location;
use rustls::sign::CertifiedKey;
use secrecy::ExposeSecret;

pub(crate) struct Configuration {
    pub(crate) loaded: Loaded,
    pub(crate) certificate: Option<Arc<CertifiedKey>>,
}

impl Configuration {
    pub(crate) fn load(sources: &Sources) -> Result<Self, Rejected> {
        let mut loaded = sources.load()?;
        let (setting, message) = match (
            location(&loaded.settings).check(),
            crate::http::tls::read_certificate(&mut loaded),
        ) {
            (Ok(()), Ok(certificate)) => {
                return Ok(Self {
                    loaded,
                    certificate,
                });
            }
            (Err(cause), _) => ("database.url", cause.to_string()),
            (_, Err(cause)) => ("server.tls_cert and tls_key", format!("{cause:#}")),
        };
        Err(Rejected {
            errors: vec![Diagnostic {
                place: Place::Named(setting.into()),
                message,
            }],
            watched_files: loaded.watched_files,
        })
    }
}

pub(crate) fn location(settings: &Settings) -> Location<'_> {
    Location::new(
        settings
            .database
            .url
            .as_ref()
            .map(ExposeSecret::expose_secret),
        settings.database.data_dir.as_deref(),
    )
}
