//! JSON as block-style YAML. Every scalar stays in its JSON form, which YAML reads the same.

use serde_json::Value;

pub(crate) fn to_yaml(value: &Value) -> String {
    let mut yaml = "---".to_owned();
    write(&mut yaml, value, 0);
    yaml + "\n"
}

fn write(yaml: &mut String, value: &Value, depth: usize) {
    let indent = "  ".repeat(depth);

    match value {
        Value::Object(object) if !object.is_empty() => {
            for (key, value) in object {
                let quoted_key = Value::from(key.as_str());
                yaml.push_str(&format!("\n{indent}{quoted_key}:"));
                write(yaml, value, depth + 1);
            }
        }
        Value::Array(items) if !items.is_empty() => {
            for item in items {
                yaml.push_str(&format!("\n{indent}-"));
                write(yaml, item, depth + 1);
            }
        }
        // A scalar, `{}` or `[]`.
        _ => yaml.push_str(&format!(" {value}")),
    }
}
