//! The second step of a login, and the words for a code that is refused.

use ems_config::Settings;
use ems_domain::{Code, Purpose, SecretDigest, TenantId};
use ems_store::{CodePrompt, FactorRefusal, FactorSetup, NewSession, PromptAnswer};

use super::Passwords;
use crate::http::error::ApiError;

pub(crate) fn factor_setup(settings: &Settings) -> FactorSetup<'_> {
    FactorSetup {
        settings: &settings.policy.second_factor,
        keys: &settings.encryption_keys,
    }
}

/// `browser` is as in [`Login`](super::Login).
pub(crate) async fn answer_prompt(
    passwords: &Passwords<'_>,
    prompt: &CodePrompt,
    typed: &str,
    purpose: Purpose,
    browser: Option<SecretDigest>,
) -> Result<NewSession, ApiError> {
    let code = Code::typed(typed);
    let answer = PromptAnswer {
        code: code.as_ref(),
        purpose,
        keys: &passwords.settings.encryption_keys,
        browser,
        recent_uses: &passwords.state.cache.unwritten_uses_of(prompt.user),
    };

    let directory = &passwords.directory;
    let answered = directory.answer_prompt(prompt, answer).await?;
    answered.map_err(|refusal| word_refusal(refusal, passwords.settings, directory.tenant()))
}

/// For people and for programs alike.
pub(crate) fn word_refusal(
    refusal: FactorRefusal,
    settings: &Settings,
    tenant: TenantId,
) -> ApiError {
    let cause = match refusal {
        FactorRefusal::NotEnrolled => {
            let cause = "this account must have a second factor";
            return ApiError::must_enrol(cause, &settings.policy, tenant);
        }
        FactorRefusal::Wait(wait) => return ApiError::throttled("too many wrong codes", wait),
        FactorRefusal::NoCode => "the code is missing",
        FactorRefusal::WrongCode => {
            "the code is wrong, used or too old. If every code from your app fails, check the \
             clock of your phone"
        }
        FactorRefusal::UsedCode => {
            "that code, or a later one, has been used already; wait for the next one"
        }
        FactorRefusal::Unreadable => {
            "this server cannot check codes from your app. Use a recovery code, or ask your \
             administrator"
        }
        FactorRefusal::Overtaken => {
            "that form was too old or was sent twice, or the account has changed; please start \
             again. If you have just set up a second factor, it may be active already"
        }
    };

    ApiError::second_factor_required(cause)
}
