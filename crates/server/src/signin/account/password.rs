//! Changing one's own password.

use ems_policy::UserChange;
use maud::{Markup, html};

use super::{Account, Action, Confirmation};
use crate::http::error::ApiError;
use crate::operations;
use crate::pages::widgets::password_field;
use crate::signin::new_password;

pub(super) fn section(account: &Account<'_>) -> Markup {
    if !matches!(account.confirmation, Confirmation::OwnPassword) {
        return html! {
            section #password {
                h2 { "Password" }
                p.muted { "You sign in with your company's account, so change its password there." }
            }
        };
    }

    let fields = html! {
        (account.name_field())
        (password_field("Current password", "current_password", "current-password"))
        (new_password::fields(account.visit))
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
    let change = UserChange {
        password: Some(new_password::typed(visit)?),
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
