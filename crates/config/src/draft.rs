//! Settings while their layers are being applied, with all that was found wrong so far.

mod rules;
mod settings;
mod source_section;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use ems_policy::{AnonymousTenant, Pattern, PlacedRule, RuleKey};
use http::HeaderName;
use secrecy::SecretString;

pub(crate) use self::source_section::{Given, Section, SourceKind};
use crate::written::Written;
use crate::{Diagnostic, FixedHeaders, Place, Rejected, Settings, UpstreamUrl, WatchedFiles};

#[derive(Default)]
pub(crate) struct Draft {
    pub(crate) settings: Settings,
    pub(crate) errors: Vec<Diagnostic>,
    pub(crate) warnings: Vec<Diagnostic>,
    pub(crate) watched_files: WatchedFiles,
    /// Where each setting got the value that it has now.
    pub(crate) places: BTreeMap<&'static str, Place>,
    pub(crate) written: Written,
    pub(crate) rules: BTreeMap<RuleKey, (Place, PlacedRule)>,
    /// By folded name.
    pub(crate) resources: BTreeMap<String, ResourceDraft>,
    /// By folded name.
    pub(crate) sites: BTreeMap<String, SiteDraft>,
    /// By names like `ldap.corp`.
    pub(crate) login_sources: BTreeMap<String, Section>,
    pub(crate) redirects: BTreeMap<RuleKey, (Place, String)>,
    /// Settings of RAD Server that were set and mean nothing here.
    pub(crate) unused: Vec<String>,
    /// Where an emsserver.ini asked for HTTPS.
    pub(crate) https_wanted: Option<Place>,
    /// What an emsserver.ini puts before each resource.
    pub(crate) root_of_ini: Option<String>,
}

pub(crate) struct ResourceDraft {
    pub(crate) name: String,
    pub(crate) place: Place,
    /// A later layer's `reply` or `upstream` replaces either.
    pub(crate) backend: Option<BackendDraft>,
    pub(crate) timeout: Option<Duration>,
    pub(crate) secret: Option<SecretString>,
    pub(crate) headers: FixedHeaders,
    pub(crate) pass_tenant: Option<bool>,
    pub(crate) send_groups: Option<BTreeSet<String>>,
    pub(crate) endpoints: Vec<(String, Pattern)>,
    pub(crate) anonymous_tenant: AnonymousTenant,
}

impl ResourceDraft {
    pub(crate) fn new(name: &str, place: &Place) -> Self {
        Self {
            name: name.to_owned(),
            place: place.clone(),
            backend: None,
            timeout: None,
            secret: None,
            headers: FixedHeaders::default(),
            pass_tenant: None,
            send_groups: None,
            endpoints: Vec::new(),
            anonymous_tenant: AnonymousTenant::Nowhere,
        }
    }
}

pub(crate) struct SiteDraft {
    /// What a site has in common with a resource.
    pub(crate) resource: ResourceDraft,
    pub(crate) url: Option<(Place, UpstreamUrl)>,
    pub(crate) user_header: Option<HeaderName>,
    pub(crate) groups_header: Option<HeaderName>,
    pub(crate) trusts_signup_names: bool,
    pub(crate) has_errors: bool,
}

impl SiteDraft {
    pub(crate) fn new(name: &str, place: &Place) -> Self {
        Self {
            resource: ResourceDraft::new(name, place),
            url: None,
            user_header: None,
            groups_header: None,
            trusts_signup_names: false,
            has_errors: false,
        }
    }
}

pub(crate) enum BackendDraft {
    Reply(String),
    Upstream(UpstreamUrl),
}

impl Draft {
    pub(crate) fn error(&mut self, place: &Place, message: impl ToString) {
        self.errors.push(Diagnostic {
            place: place.clone(),
            message: message.to_string(),
        });
    }

    pub(crate) fn warn(&mut self, place: &Place, message: impl ToString) {
        self.warnings.push(Diagnostic {
            place: place.clone(),
            message: message.to_string(),
        });
    }

    /// Where a setting got its value, unless it has its default.
    pub(crate) fn place_of(&self, key: &str) -> Option<Place> {
        self.places.get(key).cloned()
    }

    /// The draft and its warnings if it has no error, else all its errors. Both are in the order of
    /// their places.
    pub(crate) fn conclude(mut self) -> Result<(Self, Vec<Diagnostic>), Rejected> {
        if !self.errors.is_empty() {
            self.errors.sort();
            return Err(Rejected {
                errors: self.errors,
                watched_files: self.watched_files,
            });
        }

        let mut warnings = std::mem::take(&mut self.warnings);
        warnings.sort();
        Ok((self, warnings))
    }
}
