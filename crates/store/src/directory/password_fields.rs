//! Finds stored fields that may hold passwords. It reads every record, so only `emsctl acl lint`
//! asks for it.

use diesel::QueryableByName;
use diesel::sql_types::{Array, BigInt, Text};
use diesel_async::RunQueryDsl;
use ems_domain::{PasswordField, quoted};
use ems_policy::{Finding, Severity};

use crate::db::pool::Tx;
use crate::{Result, Store};

#[derive(QueryableByName)]
struct FieldUse {
    #[diesel(sql_type = Text)]
    name: String,
    /// The record's own field that holds it, which may be itself.
    #[diesel(sql_type = Text)]
    within: String,
    /// The start of its text, for a name that does not tell by itself.
    #[diesel(sql_type = Text)]
    text: String,
    #[diesel(sql_type = BigInt)]
    records: i64,
    /// The name of one such record, and of its tenant.
    #[diesel(sql_type = Array<Text>)]
    example: Vec<String>,
}

impl Store {
    /// In every tenant, and at any depth.
    pub async fn lint_fields(&self) -> Result<Vec<Finding>> {
        let mut tx = self.begin_bulk().await?;

        let mut findings = Vec::new();
        for kind in ["user", "group"] {
            let uses = suspect_uses(&mut tx, kind).await?;
            let by_field = uses.chunk_by(FieldUse::is_same_field);
            findings.extend(by_field.filter_map(|uses| finding(kind, uses)));
        }
        tx.finish(findings).await
    }
}

/// The uses that may give away a password, with those of one field next to each other.
async fn suspect_uses(tx: &mut Tx, kind: &str) -> Result<Vec<FieldUse>> {
    let mut uses = load_uses(tx, kind, &[]).await?;

    // The first pass finds the names. A second reads the texts of those that do not tell enough.
    let undecided: Vec<_> = uses
        .iter()
        .map(|field| field.name.clone())
        .filter(|name| PasswordField::depends_on_value(name))
        .collect();
    if !undecided.is_empty() {
        uses = load_uses(tx, kind, &undecided).await?;
    }

    uses.retain(|field| field.severity().is_some());
    Ok(uses)
}

/// One row for each field, and for those that are `undecided`, one for each of their texts.
async fn load_uses(tx: &mut Tx, kind: &str, undecided: &[String]) -> Result<Vec<FieldUse>> {
    let statement = format!(
        r#"SELECT field.key AS name, top.key AS within,
                  CASE WHEN field.key = ANY($1) AND jsonb_typeof(field.value) = 'string'
                       THEN left(field.value #>> '{{}}', 40) ELSE '' END AS text,
                  min(ARRAY[record.name, tenant.name]) AS example,
                  count(DISTINCT record.id) AS records
           FROM ems.{kind}s record JOIN ems.tenants tenant ON tenant.id = record.tenant_id,
                jsonb_each(record.fields) AS top,
                jsonb_path_query(jsonb_build_object(top.key, top.value),
                                 'strict $.** ? (@.type() == "object")') AS object,
                jsonb_each(object) AS field
           WHERE field.value NOT IN ('null', 'true', 'false', '""', '[]', '{{}}')
           GROUP BY 1, 2, 3 ORDER BY 1, 2, 4"#
    );

    let uses = diesel::sql_query(statement)
        .bind::<Array<Text>, _>(undecided)
        .load(tx.conn())
        .await?;
    Ok(uses)
}

impl FieldUse {
    fn is_same_field(&self, other: &Self) -> bool {
        self.name == other.name && self.within == other.within
    }

    fn severity(&self) -> Option<Severity> {
        let value = serde_json::Value::from(self.text.as_str()).into();

        match PasswordField::holding(&self.name, &value)? {
            PasswordField::Bookkeeping => None,
            PasswordField::Hint => Some(Severity::Warning),
            _ => Some(Severity::Grave),
        }
    }
}

/// `uses` are all of one field.
fn finding(kind: &str, uses: &[FieldUse]) -> Option<Finding> {
    let first = uses.first()?;
    let severity = first.severity()?;
    let [record, tenant] = first.example.as_slice() else {
        return None;
    };

    let records: i64 = uses.iter().map(|field| field.records).sum();
    let message = format!(
        "the field {} may give away a password to whoever can read a {kind}. \
         It is set for {records} {kind}(s), such as {} in the tenant {}",
        quoted(&first.name),
        quoted(record),
        quoted(tenant)
    );
    let fix = format!(
        "remove the field {}, by setting it to null in a PUT, and have those passwords changed",
        quoted(&first.within)
    );

    Some(Finding {
        severity,
        code: "password-field",
        key: first.name.clone(),
        place: "database".to_owned(),
        message,
        fix,
    })
}
