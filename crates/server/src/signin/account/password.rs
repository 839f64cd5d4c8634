//! Changing one's own password.

use ems_policy::UserChange;
use maud::{Markup, html};

use super::{Account, Action};
use crate::http::error::ApiError;
use crate::operations;
use crate::pages::widgets::password_field;

pub(super) fn section(account: &Account<'_>) -> Markup {
    let shortest = account
        .visit
        .snapshot
        .policy
        .settings()
        .passwords
        .min_length;
    let new_label = match shortest {
        1 => "New password".to_owned(),
        _ => format!("New password, at least {shortest} characters"),
    };

    let fields = html! {
        (account.name_field())
        (password_field("Current password", "current_password", "current-password"))
        (password_field(&new_label, "new_password", "new-password"))
        (password_field("New password again", "repeated_password", "new-password"))
        button.primary { "Change password" }
    };

    html! {
        section #password {
            h2 { "Password" }
            details open[account.action() == Some(Action::ChangePassword)] {
                summary { "Change your password" }
                (account.form(Action::ChangePassword, fields))
            }
        }
    }
}

/// It asks for the current one even where `passwords.require_current` is off.
pub(super) async fn change(account: &Account<'_>) -> Result<(), ApiError> {
    let visit = account.visit;
    if visit.form.get("new_password") != visit.form.get("repeated_password") {
        return Err(ApiError::bad_request(
            "the two new passwords differ, so nothing was changed",
        ));
    }

    let change = UserChange {
        password: Some(account.typed_password("new_password")?),
        current_password: Some(account.typed_password("current_password")?),
        ..UserChange::default()
    };

    let directory = account.directory.clone();
    let user = directory.user(account.signed_in.user().id).await?;

    let principal = account.signed_in.principal();
    let operations = operations::for_principal(visit.state, &visit.snapshot, &principal, directory);
    operations.change_user(&user, change).await?;
    Ok(())
}
