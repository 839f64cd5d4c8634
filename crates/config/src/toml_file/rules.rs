//! The `[authorization]` section.

use ems_policy::Rule;
use toml::de::DeValue;

use super::document::{Entry, File};
use crate::draft::Draft;
use crate::setting_value::{Fault, SettingValue};

pub(super) fn read(draft: &mut Draft, file: &File<'_>, entry: &Entry<'_>) {
    read_as(draft, file, entry.key, entry);
}

fn read_as(draft: &mut Draft, file: &File<'_>, key: &str, entry: &Entry<'_>) {
    let table = match entry.value.get_ref() {
        DeValue::Table(table) => table,
        DeValue::String(text) => {
            let after_quote = file.place(entry.value.span().start + 1);
            return draft.add_rule_text(key, text, &entry.place, &after_quote);
        }
        _ => {
            let message =
                format!("the rule {key} must be a table, such as {{ groups = [\"admin\"] }}");
            return draft.error(&entry.place, message);
        }
    };

    // An unquoted `Users.AddUser` arrives as a table inside `Users`.
    let (endpoints, attributes): (Vec<_>, Vec<_>) =
        file.entries(table).into_iter().partition(is_nested_rule);
    for endpoint in &endpoints {
        read_as(draft, file, &format!("{key}.{}", endpoint.key), endpoint);
    }

    // An empty table is a rule, but one that only holds other rules is not.
    if attributes.is_empty() && !endpoints.is_empty() {
        return;
    }

    let rule = read_attributes(draft, file, key, &attributes);
    draft.add_rule(key, rule, &entry.place);
}

fn is_nested_rule(entry: &Entry<'_>) -> bool {
    if attribute_named(entry.key).is_some() {
        return false;
    }

    match entry.value.get_ref() {
        DeValue::Table(_) => true,
        DeValue::String(text) => text.trim_start().starts_with('{'),
        _ => false,
    }
}

/// The clean spelling of an attribute.
fn attribute_named(key: &str) -> Option<&'static str> {
    Rule::ATTRIBUTES
        .into_iter()
        .find(|name| name.eq_ignore_ascii_case(key))
}

fn read_attributes(
    draft: &mut Draft,
    file: &File<'_>,
    key: &str,
    attributes: &[Entry<'_>],
) -> Rule {
    let mut rule = Rule::default();
    let mut seen = Vec::new();

    for attribute in attributes {
        let place = &attribute.place;
        match read_attribute(file, &mut rule, attribute) {
            Ok(name) if seen.contains(&name) => {
                draft.error(place, format!("the rule {key} has {name} twice"));
            }
            Ok(name) => seen.push(name),
            Err(fault) => draft.error(place, format!("in the rule {key}: {fault}")),
        }
    }

    let all_were_read = seen.len() == attributes.len();
    let in_another_case = attributes
        .iter()
        .find(|attribute| !seen.contains(&attribute.key));
    if all_were_read && let Some(attribute) = in_another_case {
        let clean = attribute.key.to_ascii_lowercase();
        let message = format!(
            "the rule {key} has an attribute in another case; the clean spelling is {clean}"
        );
        draft.warn(&attribute.place, message);
    }

    rule
}

/// Returns the clean spelling of the attribute that it has set.
fn read_attribute(
    file: &File<'_>,
    rule: &mut Rule,
    entry: &Entry<'_>,
) -> Result<&'static str, Fault> {
    let name = attribute_named(entry.key).ok_or_else(|| Rule::unknown_attribute(entry.key))?;
    let value = file.value_of(entry)?;

    match name {
        "public" => rule.public = value.boolean().map_err(|fault| format!("public {fault}"))?,
        "users" => rule.users = read_list(name, value)?,
        _ => rule.groups = read_list(name, value)?,
    }
    Ok(name)
}

fn read_list(attribute: &'static str, value: SettingValue<'_>) -> Result<Vec<String>, Fault> {
    let listed: Vec<String> = serde_json::from_value(value.json)
        .map_err(|_| format!("{attribute} must be a list of strings, such as [\"admin\"]"))?;

    for entry in &listed {
        Rule::check_entry(attribute, entry).map_err(|cause| cause.0)?;
    }
    Ok(listed)
}
