//! The credentials, and which of them a request sends together.

use ems_config::Settings;
use serde_json::{Value, json};

use crate::http::headers::CredentialHeader;

const API_TOKEN: &str = "Api-Token";
const API_TOKEN_AS_PASSWORD: &str = "Api-Token-As-Password";
const METRICS_TOKEN: &str = "Metrics-Token";

/// Each list has the headers of a key, if the settings ask for that key.
pub(super) struct Security {
    application_id: Vec<CredentialHeader>,
    app_secret: Vec<CredentialHeader>,
    tenant: Vec<CredentialHeader>,
}

impl Security {
    pub(super) fn new(settings: &Settings) -> Self {
        let if_needed = |is_needed: bool, headers: &[CredentialHeader]| {
            if is_needed {
                headers.to_vec()
            } else {
                Vec::new()
            }
        };

        let keys = &settings.keys;
        let tenant = [CredentialHeader::TenantId, CredentialHeader::TenantSecret];
        Self {
            application_id: if_needed(
                keys.application_id.is_set(),
                &[CredentialHeader::ApplicationId],
            ),
            app_secret: if_needed(keys.app_secret.is_set(), &[CredentialHeader::AppSecret]),
            tenant: if_needed(settings.policy.tenants.enabled, &tenant),
        }
    }

    pub(super) fn schemes(&self) -> Value {
        let mut schemes = json!({});

        let always = [
            CredentialHeader::SessionToken,
            CredentialHeader::MasterSecret,
        ];
        for header in self.keys().iter().chain(&always) {
            let scheme = json!({"type": "apiKey", "in": "header", "name": header.name()});
            schemes[header.short_name()] = scheme;
        }

        for (name, scheme, description) in [
            (API_TOKEN, "bearer", "From `emsctl token add`"),
            (
                API_TOKEN_AS_PASSWORD,
                "basic",
                "An API token as the password, under any name",
            ),
            (METRICS_TOKEN, "bearer", "The setting keys.metrics_token"),
        ] {
            schemes[name] = json!({"type": "http", "scheme": scheme, "description": description});
        }
        schemes
    }

    /// For an endpoint that rules decide.
    pub(super) fn of_endpoint(&self) -> Value {
        Value::Array(self.any_caller())
    }

    /// A user still needs their tenant.
    pub(super) fn of_endpoint_for_any_tenant(&self) -> Value {
        let without_tenant = Self {
            application_id: self.application_id.clone(),
            app_secret: self.app_secret.clone(),
            tenant: Vec::new(),
        };

        let mut choices = self.any_caller();
        choices.push(without_tenant.master());
        choices.push(without_tenant.anonymous());
        Value::Array(choices)
    }

    pub(super) fn of_new_session(&self) -> Value {
        json!([self.master()])
    }

    pub(super) fn of_metrics() -> Value {
        let master_secret = CredentialHeader::MasterSecret.short_name();
        json!([{METRICS_TOKEN: []}, {master_secret: []}])
    }

    /// A service would receive `Authorization` from the proxy, so a token there is refused.
    pub(super) fn of_resource_behind_proxy(&self) -> Value {
        let session = self.user(CredentialHeader::SessionToken.short_name());
        json!([session, self.master(), self.anonymous()])
    }

    /// A site has no keys. OpenAPI cannot name its cookie, whose name depends on its address.
    pub(super) fn of_site() -> Value {
        let session = CredentialHeader::SessionToken.short_name();
        json!([{API_TOKEN: []}, {API_TOKEN_AS_PASSWORD: []}, {session: []}, {}])
    }

    fn any_caller(&self) -> Vec<Value> {
        vec![
            self.user(CredentialHeader::SessionToken.short_name()),
            self.user(API_TOKEN),
            self.user(API_TOKEN_AS_PASSWORD),
            self.master(),
            self.anonymous(),
        ]
    }

    fn keys(&self) -> Vec<CredentialHeader> {
        [&self.application_id[..], &self.tenant, &self.app_secret].concat()
    }

    fn anonymous(&self) -> Value {
        together(&self.keys())
    }

    fn user(&self, scheme: &str) -> Value {
        let mut requirement = self.anonymous();
        requirement[scheme] = json!([]);
        requirement
    }

    /// The MasterSecret stands in for the AppSecret.
    fn master(&self) -> Value {
        let master_secret = [CredentialHeader::MasterSecret];
        together(&[&self.application_id[..], &self.tenant, &master_secret].concat())
    }
}

fn together(headers: &[CredentialHeader]) -> Value {
    let mut requirement = json!({});

    for header in headers {
        requirement[header.short_name()] = json!([]);
    }
    requirement
}
