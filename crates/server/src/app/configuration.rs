//! The configuration as the server needs it: the settings, and the certificate that they name.

use std::sync::Arc;

use ems_config::{Diagnostic, Loaded, Place, Rejected, Sources};
use ems_store::Location;
use rustls::sign::CertifiedKey;

use crate::http::tls;

pub(crate) struct Configuration {
    pub(crate) loaded: Loaded,
    pub(crate) certificate: Option<Arc<CertifiedKey>>,
}

impl Configuration {
    pub(crate) fn load(sources: &Sources) -> Result<Self, Rejected> {
        let mut loaded = sources.load()?;

        // Read before any refusal, so that the certificate's files are watched in every case.
        let certificate = tls::read_certificate(&mut loaded);

        let database = &loaded.settings.database;
        let location = Location::new(database.exposed_url(), database.data_dir());
        let warnings = match location.check() {
            Ok(warnings) => warnings,
            Err(cause) => return Err(reject(loaded, "database.url", cause.to_string())),
        };
        for message in warnings {
            let place = Place::Named("database.url".into());
            loaded.warnings.push(Diagnostic { place, message });
        }

        let settings = &loaded.settings;
        let has_no_key = settings.encryption_keys.is_empty() && settings.database.url.is_some();
        if has_no_key && !settings.policy.second_factor.is_optional() {
            let message = "nobody could enrol a second factor, since keys.encryption_key is not \
                           set; `emsctl secret` prints a good key";
            return Err(reject(loaded, "second_factor.required_for", message.into()));
        }

        if has_no_key && let Some(provider) = settings.providers.first() {
            let setting = provider.source.declared.name.clone();
            let message = "its refresh tokens could not be stored, since keys.encryption_key is \
                           not set; `emsctl secret` prints a good key";
            return Err(reject(loaded, &setting, message.into()));
        }

        match certificate {
            Ok(certificate) => Ok(Self {
                loaded,
                certificate,
            }),
            Err(cause) => {
                let setting = "server.tls_cert and tls_key";
                Err(reject(loaded, setting, format!("{cause:#}")))
            }
        }
    }
}

fn reject(loaded: Loaded, setting: &str, message: String) -> Rejected {
    let place = Place::Named(setting.into());

    Rejected {
        errors: vec![Diagnostic { place, message }],
        watched_files: loaded.watched_files,
    }
}
