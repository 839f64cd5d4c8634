//! A real OpenID provider: the one in `checks/counterparts`, which `scripts/test` installs.

use std::path::PathBuf;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{Browser, Client, Page, Process, Program, built, scratch, wait_for};

/// It has characters that must be encoded on their way.
pub const CLIENT_SECRET: &str = "the client's secret: 100%+";

pub struct Provider {
    pub issuer: String,
    process: Process,
    folder: TempDir,
}

impl Provider {
    /// `settings` are those that `provider.js` lists, beside the redirect address and the secret.
    pub fn start(redirect: &str, mut settings: Value) -> Self {
        settings["redirect"] = redirect.into();
        settings["secret"] = CLIENT_SECRET.into();

        let folder = scratch();
        std::fs::write(folder.path().join("settings.json"), settings.to_string()).unwrap();
        std::fs::write(folder.path().join("accounts.json"), "{}").unwrap();

        let script = built("../tools/provider/provider.js");
        let mut process = Program::new("node").arg(script).arg(folder.path()).spawn();
        let issuer = wait_for("the provider", || {
            assert!(!process.has_exited(), "the provider has exited");
            process.listening_url()
        });

        Self {
            issuer,
            process,
            folder,
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn lines(&self, name: &str) -> Vec<String> {
        let text = std::fs::read_to_string(self.path(name)).unwrap_or_default();
        text.lines().map(str::to_owned).collect()
    }

    pub fn set_account(&self, subject: &str, name: &str, groups: &[&str]) {
        self.set_claims(
            subject,
            json!({"preferred_username": name, "groups": groups}),
        );
    }

    /// `null` removes the account.
    pub fn set_claims(&self, subject: &str, claims: Value) {
        let mut accounts: Value =
            serde_json::from_str(&self.lines("accounts.json").concat()).unwrap();
        accounts[subject] = claims;

        // It must never see half of a file.
        std::fs::write(self.path("next.json"), accounts.to_string()).unwrap();
        std::fs::rename(self.path("next.json"), self.path("accounts.json")).unwrap();
    }

    /// While it is down, it answers 503.
    pub fn set_down(&self, is_down: bool) {
        if is_down {
            std::fs::write(self.path("down"), "").unwrap();
        } else {
            std::fs::remove_file(self.path("down")).unwrap();
        }
    }

    pub fn process(&self) -> &Process {
        &self.process
    }

    /// How often a refresh token of this account has been used.
    pub fn refreshes_of(&self, subject: &str) -> usize {
        let end = format!(" {subject}");
        self.lines("refreshes")
            .iter()
            .filter(|line| line.ends_with(&end))
            .count()
    }

    /// All that it has given out.
    pub fn refresh_tokens(&self) -> Vec<String> {
        self.lines("tokens")
    }

    /// Follows a redirect to its login page in a new browser, and logs in there. Returns the
    /// address that it sends the browser back to.
    #[track_caller]
    pub fn log_in(&self, redirect: &Page, subject: &str) -> String {
        let browser = Browser::new(&Client::new(&self.issuer));
        let mut page = browser.step(&redirect.location());

        loop {
            page = match page.reply.header("location") {
                Some(_) if !page.location().starts_with(&self.issuer) => return page.location(),
                Some(_) => browser.step(&page.location()),
                None => {
                    let prompt = page.field("prompt");
                    let fields = [
                        ("prompt", &*prompt),
                        ("login", subject),
                        ("password", "any"),
                    ];
                    browser.post_as_is(&page.url, &fields)
                }
            };
        }
    }
}
