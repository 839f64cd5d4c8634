//! JSON as block-style YAML. Every scalar stays in its JSON form, which YAML reads the same.

use serde_json::Value;

pub(crate) fn to_yaml(value: &Value) -> String {
    let mut yaml = "---".to_owned();
    write(&mut yaml, value, 0);
    yaml + "\n"
}

fn write(yaml: &mut String, value: &Value, depth: usize) {
    let entries: Vec<(String, &Value)> = match value {
        Value::Object(object) => object
            .iter()
            .map(|(key, value)| (format!("{}:", Value::from(key.as_str())), value))
            .collect(),
        Value::Array(items) => items.iter().map(|item| ("-".to_owned(), item)).collect(),
        _ => Vec::new(),
    };
    if entries.is_empty() {
        return yaml.push_str(&format!(" {value}"));
    }
    for (lead, value) in entries {
        yaml.push_str(&format!("\n{}{lead}", "  ".repeat(depth)));
        write(yaml, value, depth + 1);
    }
}
