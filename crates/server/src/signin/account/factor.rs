//! Enrolling, replacing and removing one's own second factor. Each needs a confirmation, or a
//! stolen session could lock the user out of their account.

use actix_web::HttpResponse;
use ems_domain::Code;
use ems_policy::SystemRoute;
use ems_store::{CodePrompt, FactorRefusal, PromptKind, SecondFactor};
use maud::{Markup, html};

use super::{ACTION_FIELD, Account, Action};
use crate::http::error::ApiError;
use crate::pages::widgets::{PROMPT_FIELD, Tone, code_field, hidden, tag, time};
use crate::signin::factor::{PromptPage, recovery_codes_page};

const FEW_CODES: i32 = 3;

pub(super) async fn section(account: &Account<'_>) -> Result<Markup, ApiError> {
    let user = account.signed_in.user().id;
    let factor = account.directory.second_factor(user).await?;

    Ok(html! {
        section #second-factor {
            h2 { "Second factor" }
            @match &factor {
                Some(factor) => (with_factor(account, factor)),
                None => (without_factor(account)),
            }
        }
    })
}

fn without_factor(account: &Account<'_>) -> Markup {
    html! {
        p.muted {
            "With a second factor, signing in also needs a code from an app on your phone. So a \
             stolen password is not enough."
        }
        @if can_enrol(account) {
            (form(account, Action::BeginEnrolment, "Set up a second factor", html! {}, "Continue"))
        } @else {
            (why_enrolment_is_off())
        }
    }
}

fn with_factor(account: &Account<'_>, factor: &SecondFactor) -> Markup {
    let code = || code_field("Code from your current app, or a recovery code", false);
    let replace = "Move to another phone, or get new recovery codes";

    html! {
        p { (tag(Tone::Good, "active")) " since " (time(factor.created)) }
        p.muted { "Recovery codes left: " (factor.recovery_codes_left) }
        @if factor.recovery_codes_left <= FEW_CODES {
            div.notice.doubtful {
                p { "Get new ones now. Without your phone, that takes one of those that are left." }
            }
        }

        @if can_enrol(account) {
            (form(account, Action::BeginEnrolment, replace, code(), "Continue"))
        } @else {
            (why_enrolment_is_off())
        }
        @if !is_required(account) {
            (form(account, Action::RemoveFactor, "Remove it", code(), "Remove second factor"))
        }
    }
}

fn form(
    account: &Account<'_>,
    action: Action,
    summary: &str,
    code: Markup,
    button: &str,
) -> Markup {
    let fields = html! {
        (code)
        button.primary { (button) }
    };

    html! {
        details open[account.action() == Some(action)] {
            summary { (summary) }
            (account.confirmed_form(action, Markup::default(), fields))
        }
    }
}

fn why_enrolment_is_off() -> Markup {
    html! {
        p {
            "Setting one up is off here. Your administrator can switch it on with the setting "
            code { "keys.encryption_key" } "."
        }
    }
}

fn can_enrol(account: &Account<'_>) -> bool {
    let visit = account.visit;
    visit.state.store.can_encrypt(visit.encryption_keys())
}

fn is_required(account: &Account<'_>) -> bool {
    let settings = &account.visit.snapshot.policy.settings().second_factor;
    settings.is_required_of(&account.signed_in.user().groups)
}

pub(super) async fn begin(account: &Account<'_>) -> Result<HttpResponse, ApiError> {
    let visit = account.visit;
    let checked = account.require_confirmation("nothing was changed").await?;

    let user = account.signed_in.user().id;
    let code = typed_code(account);
    let begun = account.directory.begin_enrolment(
        user,
        checked.hash.as_ref(),
        code.as_ref(),
        visit.encryption_keys(),
    );

    let prompt = begun.await?.map_err(|refusal| visit.word(refusal))?;
    Ok(enrolment_page(account, &prompt, None))
}

pub(super) async fn confirm(account: &Account<'_>) -> Result<HttpResponse, ApiError> {
    let visit = account.visit;
    let directory = &account.directory;
    let keys = visit.encryption_keys();

    let found = directory.find_prompt(visit.form.get(PROMPT_FIELD), PromptKind::Account, keys);
    let Some(prompt) = found.await? else {
        return Err(visit.word(FactorRefusal::Overtaken));
    };

    let session = account.signed_in.session.id;
    let code = typed_code(account);
    let confirmed = directory.confirm_enrolment(&prompt, session, code.as_ref(), keys);

    match confirmed.await? {
        Ok(codes) => {
            let onward = SystemRoute::Account.path();
            Ok(recovery_codes_page(&prompt.username, &codes, onward))
        }
        // The prompt may be another user's, whose secret must not be shown.
        Err(FactorRefusal::Overtaken) => Err(visit.word(FactorRefusal::Overtaken)),
        Err(refusal) => {
            let error = visit.word(refusal);
            let reply = enrolment_page(account, &prompt, Some(&error));

            visit.record.note_refusal(error);
            Ok(reply)
        }
    }
}

pub(super) async fn remove(account: &Account<'_>) -> Result<(), ApiError> {
    if is_required(account) {
        return Err(ApiError::bad_request(
            "your account must have a second factor, so you can only replace it",
        ));
    }

    let visit = account.visit;
    let checked = account.require_confirmation("nothing was changed").await?;

    let user = account.signed_in.user().id;
    let code = typed_code(account);
    let removed = account.directory.remove_own_factor(
        user,
        checked.hash.as_ref(),
        code.as_ref(),
        visit.encryption_keys(),
    );

    removed.await?.map_err(|refusal| visit.word(refusal))
}

fn typed_code(account: &Account<'_>) -> Option<Code> {
    Code::typed(account.visit.form.get("code"))
}

fn enrolment_page(
    account: &Account<'_>,
    prompt: &CodePrompt,
    failure: Option<&ApiError>,
) -> HttpResponse {
    let page = PromptPage {
        visit: account.visit,
        prompt,
        csrf_token: &account.signed_in.csrf_token,
        hidden_fields: hidden(ACTION_FIELD, Action::ConfirmEnrolment.name()),
        lead: html! { "It is active once you confirm it. Then your other sessions end." },
        way_out: SystemRoute::Account.path(),
    };
    page.show(failure)
}
