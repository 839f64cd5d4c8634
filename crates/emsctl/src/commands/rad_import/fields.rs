//! The custom fields of the old server's users and groups.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Result, bail};
use ems_domain::{Fields, PasswordField, quoted};
use ems_store::OldRecords;

use crate::output;

/// Applies `--rename-field` to every user and group. An empty new name leaves the field out.
pub(super) fn rename(source: &mut OldRecords, renames: &HashMap<String, String>) -> Result<()> {
    let of_users = source.users.iter_mut().map(|user| &mut user.fields);
    let of_groups = source.groups.iter_mut().map(|group| &mut group.fields);
    let records: Vec<_> = of_users.chain(of_groups).collect();

    for old in renames.keys() {
        if !records.iter().any(|fields| fields.contains_key(old)) {
            let old = quoted(old);
            output::warning(format!("the old server has no field {old} to rename"));
        }
    }

    for fields in records {
        rename_in_record(fields, renames)?;
    }
    Ok(())
}

fn rename_in_record(fields: &mut Fields, renames: &HashMap<String, String>) -> Result<()> {
    // All are taken out before any is put back, so that two fields can swap names.
    let mut moved = Vec::new();
    for (old, new) in renames {
        if let Some(value) = fields.shift_remove(old) {
            moved.push((new, value));
        }
    }

    for (new, value) in moved {
        if new.is_empty() {
            continue;
        }

        let overwritten = fields.insert(new.clone(), value);
        if overwritten.is_some() {
            bail!("--rename-field would overwrite the field {}", quoted(new));
        }
    }
    Ok(())
}

/// The old server stored whatever a signup form sent.
pub(super) fn warn_of_passwords(source: &OldRecords) {
    let names: BTreeSet<_> = source
        .users
        .iter()
        .flat_map(|user| &user.fields)
        .filter(|(name, value)| PasswordField::secret_in(name, value).is_some())
        .map(|(name, _)| name)
        .collect();

    for name in names {
        output::warning(format!(
            "the field {} may hold passwords, and stays readable here; --rename-field {} \
                 leaves it out",
            quoted(name),
            quoted(&format!("{name}="))
        ));
    }
}
