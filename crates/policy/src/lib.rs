//! Rules, the endpoint catalogue, and the decision with its reason, as pure functions.
//!
//! This crate is a part of the `ems-server` and `emsctl` programs, not an interface of its own.

mod app_keys;
mod builtin;
mod catalogue;
mod decision;
mod edit;
mod explain;
mod guards;
mod lint;
mod matrix;
mod path;
mod pattern;
mod policy;
mod route;
mod rule;
mod rule_key;
mod rule_text;
mod settings;
mod user_names;
mod verdict;

pub use app_keys::{KeyRefusal, Keys, SecretSet, SentKeys};
pub use builtin::Builtin;
pub use catalogue::{Endpoint, KeyStatus};
pub use decision::{Caller, Decision, Facts, Permit, Reason, Refusal};
pub use edit::{Edit, EditError, Editor, Grantee, RuleChange};
pub use lint::{Existing, Finding, Severity};
pub use matrix::{AccessChange, Audience, MatrixRow, stranger_in, stranger_named};
pub use pattern::Pattern;
pub use policy::Policy;
pub use route::{Route, RouteError, Subject, Target};
pub use rule::{Origin, PlacedRule, Rule};
pub use rule_key::{RuleKey, check_resource_name};
pub use rule_text::{ParsedRule, RuleError};
pub use settings::{
    AccessSettings, DeclaredResource, DefaultAccess, PasswordSettings, PolicySettings, Redirect,
    TenantSettings,
};
pub use user_names::UserNames;
pub use verdict::Verdict;
