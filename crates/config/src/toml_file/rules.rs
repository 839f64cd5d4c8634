//! The `[authorization]` section.

use ems_policy::Rule;
use toml::de::DeValue;

use super::{Entry, File};
use crate::draft::Draft;
use crate::setting_value::Fault;

pub(super) fn read(draft: &mut Draft, file: &File<'_>, entry: &Entry<'_>) {
    read_as(draft, file, entry.key, entry);
}

fn read_as(draft: &mut Draft, file: &File<'_>, key: &str, entry: &Entry<'_>) {
    let table = match entry.value.get_ref() {
        DeValue::Table(table) => table,
        DeValue::String(text) => {
            return draft.add_rule_text(
                key,
                text,
                &entry.place,
                &file.place(entry.value.span().start + 1),
            );
        }
        _ => {
            return draft.error(
                &entry.place,
                format!("the rule {key} must be a table, such as {{ groups = [\"admin\"] }}"),
            );
        }
    };
    // An unquoted `Users.AddUser` arrives as a table inside `Users`.
    let (endpoints, attributes): (Vec<_>, Vec<_>) =
        file.entries(table).into_iter().partition(is_nested_rule);
    for endpoint in &endpoints {
        read_as(draft, file, &format!("{key}.{}", endpoint.key), endpoint);
    }
    if attributes.is_empty() && !endpoints.is_empty() {
        return;
    }
    let mut rule = Rule::default();
    let mut seen = Vec::new();
    for attribute in &attributes {
        match read_attribute(file, &mut rule, attribute) {
            Ok(name) if seen.contains(&name) => {
                draft.error(&attribute.place, format!("the rule {key} has {name} twice"))
            }
            Ok(name) => seen.push(name),
            Err(fault) => draft.error(&attribute.place, format!("in the rule {key}: {fault}")),
        }
    }
    if let Some(odd) = attributes
        .iter()
        .find(|attribute| seen.len() == attributes.len() && !seen.contains(&attribute.key))
    {
        let clean = odd.key.to_ascii_lowercase();
        draft.warn(
            &odd.place,
            format!(
                "the rule {key} has an attribute in another case; the clean spelling is {clean}"
            ),
        );
    }
    draft.add_rule(key, rule, &entry.place);
}

fn is_nested_rule(entry: &Entry<'_>) -> bool {
    let value = entry.value.get_ref();
    let is_attribute = Rule::ATTRIBUTES
        .iter()
        .any(|name| name.eq_ignore_ascii_case(entry.key));
    !is_attribute
        && (value.is_table()
            || value
                .as_str()
                .is_some_and(|text| text.trim_start().starts_with('{')))
}

fn read_attribute(
    file: &File<'_>,
    rule: &mut Rule,
    entry: &Entry<'_>,
) -> Result<&'static str, Fault> {
    let known = Rule::ATTRIBUTES
        .into_iter()
        .find(|name| name.eq_ignore_ascii_case(entry.key));
    let name = known.ok_or_else(|| Rule::unknown_attribute(entry.key))?;
    let input = file.input(entry)?;
    let entries = || {
        let listed: Vec<String> = serde_json::from_value(input.json.clone())
            .map_err(|_| format!("{name} must be a list of strings, such as [\"admin\"]"))?;
        listed
            .iter()
            .try_for_each(|entry| Rule::check_entry(name, entry))
            .map_err(|cause| cause.0)?;
        Ok::<_, Fault>(listed)
    };
    match name {
        "public" => rule.public = input.boolean().map_err(|fault| format!("public {fault}"))?,
        "users" => rule.users = entries()?,
        _ => rule.groups = entries()?,
    }
    Ok(name)
}
