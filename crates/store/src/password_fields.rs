//! Finds stored fields that may hold passwords. It reads every record, so only `emsctl acl lint` asks for it.

use diesel::QueryableByName;
use diesel::sql_types::{BigInt, Text};
use diesel_async::RunQueryDsl;
use ems_domain::{PasswordField, quoted};
use ems_policy::{Finding, Severity};

use crate::{Result, Store};

#[derive(QueryableByName)]
struct FieldUse {
    #[diesel(sql_type = Text)]
    name: String,
    /// The record's own field that holds it, which may be itself.
    #[diesel(sql_type = Text)]
    within: String,
    /// The start of one of its texts, for a name that does not tell by itself.
    #[diesel(sql_type = Text)]
    sample: String,
    #[diesel(sql_type = BigInt)]
    records: i64,
    /// The name of one such record, and of its tenant.
    #[diesel(sql_type = diesel::sql_types::Array<Text>)]
    example: Vec<String>,
}

impl Store {
    /// In every tenant, and at any depth.
    pub async fn lint_fields(&self) -> Result<Vec<Finding>> {
        let mut tx = self.begin_bulk().await?;
        let mut findings = Vec::new();
        for kind in ["user", "group"] {
            let uses: Vec<FieldUse> = diesel::sql_query(format!(
                r#"SELECT field.key AS name, top.key AS within, count(DISTINCT record.id) AS records,
                          min(ARRAY[record.name, tenant.name]) AS example,
                          max(CASE jsonb_typeof(field.value) WHEN 'string' THEN left(field.value #>> '{{}}', 40) ELSE '' END) AS sample
                   FROM ems.{kind}s record JOIN ems.tenants tenant ON tenant.id = record.tenant_id,
                        jsonb_each(record.fields) AS top,
                        jsonb_path_query(jsonb_build_object(top.key, top.value), 'strict $.** ? (@.type() == "object")') AS object,
                        jsonb_each(object) AS field
                   WHERE field.value NOT IN ('null', 'true', 'false', '""', '[]', '{{}}')
                   GROUP BY 1, 2 ORDER BY 1, 2"#
            ))
            .load(tx.conn())
            .await?;
            findings.extend(uses.iter().filter_map(|field| finding(kind, field)));
        }
        tx.finish(findings).await
    }
}

fn finding(kind: &str, FieldUse { name, within, sample, records, example }: &FieldUse) -> Option<Finding> {
    let severity = match PasswordField::holding(name, &serde_json::Value::from(sample.as_str()).into())? {
        PasswordField::Bookkeeping => return None,
        PasswordField::Hint => Severity::Warning,
        _ => Severity::Grave,
    };
    let [record, tenant] = example.as_slice() else { return None };

    Some(Finding {
        severity,
        code: "password-field",
        key: name.clone(),
        place: "database".to_owned(),
        message: format!(
            "the field {} may give away a password to whoever can read a {kind}. It is set for {records} {kind}(s), \
             such as {} in the tenant {}",
            quoted(name),
            quoted(record),
            quoted(tenant)
        ),
        fix: format!(
            "remove the field {}, by setting it to null in a PUT, and have those passwords changed",
            quoted(within)
        ),
    })
}
