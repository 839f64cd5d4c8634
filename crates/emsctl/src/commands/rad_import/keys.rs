//! The old server's keys. They are never arguments, which other users and the shell's history would see.

use std::path::Path;

use anyhow::{Context, Result};
use ems_config::{decode_text, read_limited};

use crate::outcome::Usage;
use crate::prompt;

/// The header's last words, and the variable's.
const KEYS: [(&str, &str); 4] = [
    ("Master-Secret", "MASTER_SECRET"),
    ("Application-Id", "APPLICATION_ID"),
    ("Tenant-Id", "TENANT_ID"),
    ("Tenant-Secret", "TENANT_SECRET"),
];

/// The headers to send. A variable beats the file, and a terminal is asked only if neither has the MasterSecret.
pub(super) fn headers(file: Option<&Path>) -> Result<Vec<(String, String)>> {
    let read = |path: &Path| anyhow::Ok(decode_text(&read_limited(path, 16)?)?);
    let text = file
        .map(|path| read(path).with_context(|| format!("cannot read {}", path.display())))
        .transpose()?
        .unwrap_or_default();
    let letters = |name: &str| {
        name.to_ascii_lowercase()
            .replace("ems_source_", "")
            .replace(['_', '-', ' ', '\t'], "")
    };
    let present = |value: &str| Some(value.trim().to_owned()).filter(|value| !value.is_empty());
    let mut values = KEYS.map(|(_, name)| {
        let mut lines = text
            .split(['\r', '\n'])
            .filter_map(|line| line.split_once('='))
            .filter(|(key, _)| letters(key) == letters(name));
        present(&std::env::var(format!("EMS_SOURCE_{name}")).unwrap_or_default())
            .or_else(|| lines.find_map(|(_, value)| present(value)))
    });
    let [master, application, tenant, tenant_secret] = &mut values;
    if master.is_none() {
        if !prompt::is_interactive() {
            return Err(Usage(
                "the old server's MasterSecret is needed; set EMS_SOURCE_MASTER_SECRET, or use --keys-file"
                    .to_owned(),
            )
            .into());
        }
        *master = present(&prompt::hidden("The old server's MasterSecret")?);
        for (value, question) in [
            (application, "Its ApplicationID, if it has one"),
            (&mut *tenant, "The tenant's id, in multi-tenant mode"),
        ] {
            if value.is_none() {
                *value = present(&prompt::optional_text(question)?);
            }
        }
    }
    if tenant.is_some() && tenant_secret.is_none() && prompt::is_interactive() {
        *tenant_secret = present(&prompt::hidden("The tenant's secret")?);
    }
    Ok(KEYS
        .iter()
        .zip(values)
        .filter_map(|((header, _), value)| Some((format!("X-Embarcadero-{header}"), value?)))
        .collect())
}
