//! The pages of the second factor: asking for a code, enrolling, and the recovery codes. Signing in
//! and the account page share them.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use ems_domain::{Name, RecoveryCode, TotpSecret};
use ems_policy::host_of_url;
use ems_store::CodePrompt;
use maud::{Markup, PreEscaped, html};
use percent_encoding::utf8_percent_encode;
use qrcode::QrCode;
use qrcode::render::svg;

use super::page;
use super::visit::Visit;
use crate::http::error::ApiError;
use crate::http::headers::RESERVED;
use crate::pages::widgets::{PROMPT_FIELD, code_field, hidden, text};

/// In characters. A longer label would make the QR code too fine to scan, or too long to make.
const LONGEST_LABEL: usize = 64;

/// A page that asks for a code.
pub(super) struct PromptPage<'a> {
    pub(super) visit: &'a Visit<'a>,
    pub(super) prompt: &'a CodePrompt,
    pub(super) csrf_token: &'a str,
    /// More that its form sends.
    pub(super) hidden_fields: Markup,
    pub(super) lead: Markup,
    /// Where giving up leads.
    pub(super) way_out: &'a str,
}

impl PromptPage<'_> {
    pub(super) fn show(&self, failure: Option<&ApiError>) -> HttpResponse {
        let (title, body) = match &self.prompt.new_secret {
            Some(secret) => ("Set up a second factor", self.enrolment(secret)),
            None => ("Enter your code", self.question()),
        };

        let content = html! {
            p.lead { (self.lead) }
            @if let Some(failure) = failure { (page::failure(failure)) }
            (body)
            p { a href=(self.way_out) { "Cancel" } }
        };
        page::message_after(failure, title, content)
    }

    fn question(&self) -> Markup {
        html! {
            (self.form(code_field("Code from your authenticator app", true), "Sign in"))
            p.muted { "Cannot use your app? Enter one of your recovery codes." }
        }
    }

    fn enrolment(&self, secret: &TotpSecret) -> Markup {
        let base32 = secret.expose_base32();
        let uri = app_uri(&self.visit.signin_url, &self.prompt.username, &base32);

        html! {
            p { "Scan this with an authenticator app on your phone." }
            div.qr #qr role="img" aria-label="QR code for your app" { (qr_code(&uri)) }
            p {
                "If you cannot scan it, " a href=(uri) { "open it in your app" }
                ", or type this key there:"
            }
            p { code.secret #secret { (base32) } }
            // With the focus, a phone would scroll past the QR code.
            (self.form(code_field("Six-digit code that the app shows", false), "Confirm"))
            p.muted {
                "This page works for a few minutes. If you must start again, delete the entry in \
                 your app, and scan the new QR code."
            }
        }
    }

    fn form(&self, code: Markup, button: &str) -> Markup {
        let fields = html! {
            (self.hidden_fields)
            (hidden(PROMPT_FIELD, self.prompt.token.expose()))
            (code)
            button.primary.once { (button) }
        };

        // After a provider, the page is at an address that takes no form.
        let action = (!self.visit.is_post()).then(|| self.visit.signin_page());
        page::form_to(action.as_deref(), self.csrf_token, fields)
    }
}

/// They are stored only as hashes, so only this very reply can show them.
pub(super) fn recovery_codes_page(
    name: &Name,
    codes: &[RecoveryCode],
    onward: &str,
) -> HttpResponse {
    let content = html! {
        p.lead { "The second factor of " b { (text(name)) } " is now active." }
        p {
            "If you lose your phone, each of these works once in place of a code. Print them, or \
             put them in your password manager. They are not shown again."
        }
        ul.codes #recovery-codes { @for code in codes { li { code { (code.expose()) } } } }
        (page::link_button(onward, "I have saved them"))
    };

    page::message(StatusCode::OK, "Save your recovery codes", content)
}

/// In the format that apps read. Their defaults are SHA-1, six digits and 30 seconds.
fn app_uri(signin_url: &str, name: &Name, base32: &str) -> String {
    let issuer = label(&host_of_url(signin_url));
    let account = label(name.as_str());

    format!("otpauth://totp/{issuer}:{account}?secret={base32}&issuer={issuer}")
}

/// Apps take a colon for the end of the issuer, even an encoded one.
fn label(text: &str) -> String {
    let short: String = text.chars().take(LONGEST_LABEL).collect();
    utf8_percent_encode(&short.replace(':', " "), RESERVED).to_string()
}

/// Black on white also in a dark theme, since some scanners read nothing else.
fn qr_code(uri: &str) -> Markup {
    // The key is on the page as text too.
    let Ok(code) = QrCode::new(uri) else {
        return Markup::default();
    };

    // HTML has no place for the XML declaration that it starts with.
    let file = code.render::<svg::Color<'_>>().build();
    let start = file.find("<svg").unwrap_or(0);
    PreEscaped(file[start..].to_owned())
}
