//! The old server's keys. They are never arguments, which other users and the shell's history
//! would see.

use std::path::Path;

use anyhow::{Context, Result};
use ems_config::{decode_text, read_limited};

use crate::outcome::Usage;
use crate::prompt;

pub(super) const TENANT_SECRET: &str = "X-Embarcadero-Tenant-Secret";

const LARGEST_FILE_MIB: u64 = 16;

/// The headers to send. A variable beats the file, and a terminal is asked only for what neither
/// has.
pub(super) fn headers(file: Option<&Path>) -> Result<Vec<(String, String)>> {
    let text = match file {
        Some(path) => read(path).with_context(|| format!("cannot read {}", path.display()))?,
        None => String::new(),
    };

    let mut keys = Keys {
        master_secret: look_up("MASTER_SECRET", &text),
        application_id: look_up("APPLICATION_ID", &text),
        tenant_id: look_up("TENANT_ID", &text),
        tenant_secret: look_up("TENANT_SECRET", &text),
    };
    keys.ask_for_missing()?;

    Ok(keys.into_headers())
}

struct Keys {
    master_secret: Option<String>,
    application_id: Option<String>,
    tenant_id: Option<String>,
    tenant_secret: Option<String>,
}

impl Keys {
    fn ask_for_missing(&mut self) -> Result<()> {
        // The optional keys are asked for only along with the MasterSecret.
        if self.master_secret.is_none() {
            if !prompt::is_interactive() {
                let message = "the old server's MasterSecret is needed; set \
                               EMS_SOURCE_MASTER_SECRET, or use --keys-file";
                return Err(Usage(message.to_owned()).into());
            }

            self.master_secret = non_blank(&prompt::hidden("The old server's MasterSecret")?);
            if self.application_id.is_none() {
                let answer = prompt::optional_text("Its ApplicationID, if it has one")?;
                self.application_id = non_blank(&answer);
            }
            if self.tenant_id.is_none() {
                let answer = prompt::optional_text("The tenant's id, in multi-tenant mode")?;
                self.tenant_id = non_blank(&answer);
            }
        }

        if self.tenant_id.is_some() && self.tenant_secret.is_none() && prompt::is_interactive() {
            self.tenant_secret = non_blank(&prompt::hidden("The tenant's secret")?);
        }
        Ok(())
    }

    fn into_headers(self) -> Vec<(String, String)> {
        let mut headers = Vec::new();
        for (name, value) in [
            ("X-Embarcadero-Master-Secret", self.master_secret),
            ("X-Embarcadero-Application-Id", self.application_id),
            ("X-Embarcadero-Tenant-Id", self.tenant_id),
            (TENANT_SECRET, self.tenant_secret),
        ] {
            if let Some(value) = value {
                headers.push((name.to_owned(), value));
            }
        }
        headers
    }
}

fn read(path: &Path) -> Result<String> {
    let bytes = read_limited(path, LARGEST_FILE_MIB)?;
    Ok(decode_text(&bytes)?)
}

/// The variable `EMS_SOURCE_{name}`, or else the first line of the file that gives it a value.
fn look_up(name: &str, file_text: &str) -> Option<String> {
    let variable = std::env::var(format!("EMS_SOURCE_{name}")).unwrap_or_default();
    if let Some(value) = non_blank(&variable) {
        return Some(value);
    }

    let wanted = comparable(name);
    file_text
        .split(['\r', '\n'])
        .filter_map(|line| line.split_once('='))
        .filter(|(key, _)| comparable(key) == wanted)
        .find_map(|(_, value)| non_blank(value))
}

/// Makes `MasterSecret`, `master-secret` and `EMS_SOURCE_MASTER_SECRET` the same name.
fn comparable(name: &str) -> String {
    name.to_ascii_lowercase()
        .replace("ems_source_", "")
        .replace(['_', '-', ' ', '\t'], "")
}

fn non_blank(value: &str) -> Option<String> {
    let value = value.trim();
    if value.is_empty() {
        return None;
    }
    Some(value.to_owned())
}
