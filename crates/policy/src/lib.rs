//! Rules, the endpoint catalogue, and the decision with its reason, as pure functions.
//!
//! This crate is a part of the `ems-server` and `emsctl` programs, not an interface of its own.

mod access_change;
mod app_keys;
mod audience;
mod builtin;
mod catalogue;
mod compiled_rule;
mod decision;
mod edit;
mod endpoint;
mod explain;
mod guards;
mod host;
mod lint;
mod matrix;
mod method;
mod missing_root;
mod open_sites;
mod path;
mod pattern;
mod policy;
mod route;
mod rule;
mod rule_key;
mod rule_text;
mod settings;
mod site;
mod source;
mod system_route;
mod token_scope;
mod user_names;
mod verdict;
mod warning;

pub use access_change::AccessChange;
pub use app_keys::{KeyRefusal, Keys, SecretSet, SentKeys};
pub use audience::{Audience, stranger_in, stranger_named};
pub use builtin::Builtin;
pub use catalogue::{KeyStatus, is_usual_endpoint};
pub use decision::{Caller, Decision, Facts, Permit, Reason, Refusal};
pub use edit::{Edit, EditError, Editor, Grantee, RuleChange};
pub use endpoint::Endpoint;
pub use guards::{Requester, UserChange};
pub use host::Host;
pub use lint::{Existing, Finding, Severity};
pub use matrix::MatrixRow;
pub use missing_root::MissingRoot;
pub use pattern::Pattern;
pub use policy::Policy;
pub use route::{Route, RouteError, Site, Subject, Target};
pub use rule::{Origin, PlacedRule, Rule};
pub use rule_key::{RuleKey, check_resource_name, check_site_name};
pub use rule_text::{ParsedRule, RuleError};
pub use settings::{
    AccessSettings, AnonymousTenant, DeclaredResource, DefaultAccess, PasswordSettings,
    PolicySettings, Redirect, SecondFactorSettings, TenantSettings,
};
pub use site::{DeclaredSite, Side, host_name, host_of_url};
pub use source::DeclaredSource;
pub use system_route::{NoSystemRoute, SiteAuth, SystemRoute};
pub use token_scope::{TokenLimit, TokenScope};
pub use user_names::UserNames;
pub use verdict::{Question, Verdict};
pub use warning::Warning;
