//! The two fields in which a user chooses a password.

use ems_domain::Password;
use maud::{Markup, html};

use super::visit::Visit;
use crate::http::error::ApiError;
use crate::pages::widgets::password_field;

pub(super) fn fields(visit: &Visit<'_>) -> Markup {
    let label = match min_length(visit) {
        1 => "New password".to_owned(),
        shortest => format!("New password, at least {shortest} characters"),
    };

    html! {
        (password_field(&label, "new_password", "new-password"))
        (password_field("New password again", "repeated_password", "new-password"))
    }
}

pub(super) fn typed(visit: &Visit<'_>) -> Result<Password, ApiError> {
    let typed = visit.form.get("new_password");
    if typed != visit.form.get("repeated_password") {
        return Err(ApiError::bad_request(
            "the two new passwords differ, so nothing was changed",
        ));
    }

    let password = Password::parse(typed)?;
    let shortest = min_length(visit);

    // The usual words name a setting, which means nothing to a user.
    if password.require_length(shortest).is_err() {
        let cause = format!("the password is shorter than {shortest} characters");
        return Err(ApiError::bad_request(cause));
    }
    Ok(password)
}

fn min_length(visit: &Visit<'_>) -> usize {
    visit.snapshot.policy.settings().passwords.min_length
}
