//! An authenticator app. Its codes come from `oathtool`, and it scans with `zbarimg`.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

use crate::{Browser, PASSWORD, Page, Program, scratch, wait_for};

const STEP_SECONDS: u64 = 30;

pub struct Phone {
    /// In Base32.
    pub secret: String,
    last_step: AtomicU64,
}

/// What a user has after enrolling.
pub struct Enrolled {
    pub phone: Phone,
    pub recovery_codes: Vec<String>,
    /// The one that showed those.
    pub page: Page,
}

impl Phone {
    pub fn new(secret: &str) -> Self {
        Self {
            secret: secret.to_owned(),
            last_step: AtomicU64::new(0),
        }
    }

    /// With the key that an enrolment page shows as text.
    #[track_caller]
    pub fn typed_from(page: &Page) -> Self {
        Self::new(&page.between("id=\"secret\">", "<"))
    }

    /// The text of the page's QR code.
    #[track_caller]
    pub fn scan(page: &Page) -> String {
        let folder = scratch();
        let image = folder.path().join("qr.png");

        let svg = format!("<svg{}</svg>", page.between("<svg", "</svg>"));
        let draw = Program::new("rsvg-convert").arg("--output").arg(&image);
        draw.stdin(svg).ok();

        let read = Program::new("zbarimg").args(["--quiet", "--raw", "--nodbus"]);
        read.arg(&image).ok().stdout.trim_end().to_owned()
    }

    pub fn present_step() -> u64 {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
        now.as_secs() / STEP_SECONDS
    }

    pub fn code_at(&self, step: u64) -> String {
        let time = format!("--now=@{}", step * STEP_SECONDS);
        let oathtool = Program::new("oathtool").args(["--totp", "--base32", &time, &self.secret]);
        oathtool.ok().stdout.trim().to_owned()
    }

    /// One that is later than the last. Only two are to be had at once, and then it waits.
    pub fn next_code(&self) -> String {
        let wanted = self.last_step.load(Ordering::Relaxed) + 1;
        let step = wait_for("the next code", || {
            let present = Self::present_step();
            (wanted <= present + 1).then_some(wanted.max(present))
        });

        self.last_step.store(step, Ordering::Relaxed);
        self.code_at(step)
    }

    /// For a test that has cleared the stored step, so as not to wait.
    pub fn forget_last_code(&self) {
        self.last_step.store(0, Ordering::Relaxed);
    }

    /// Six digits that are no code of these minutes.
    pub fn wrong_code(&self) -> String {
        let present = Self::present_step();
        let near: Vec<_> = (present - 1..=present + 4)
            .map(|step| self.code_at(step))
            .collect();

        let mut candidates = (0..10).map(|digit| digit.to_string().repeat(6));
        candidates.find(|code| !near.contains(code)).unwrap()
    }
}

impl Browser {
    /// Signs in at this origin, and enrols on the account page.
    #[track_caller]
    pub fn enrol(&self, signin_url: &str, name: &str) -> Enrolled {
        let account = self.sign_in(signin_url, name).says(200, "Your account");
        let page = self.submit(&account, &[("do", "enrol"), ("password", PASSWORD)]);
        self.confirm_enrolment(&page.says(200, "Set up a second factor"))
    }

    #[track_caller]
    pub fn confirm_enrolment(&self, page: &Page) -> Enrolled {
        let phone = Phone::typed_from(page);
        let page = self
            .enter_code(page, &phone.next_code())
            .says(200, "Save your recovery codes");

        let recovery_codes = page.reply.text.split("<li><code>").skip(1);
        let recovery_codes = recovery_codes
            .map(|rest| rest.split('<').next().unwrap().to_owned())
            .collect();

        Enrolled {
            phone,
            recovery_codes,
            page,
        }
    }

    /// On a page that asks for one.
    #[track_caller]
    pub fn enter_code(&self, page: &Page, code: &str) -> Page {
        let prompt = page.field("prompt");
        let mut fields = vec![("prompt", &*prompt), ("code", code)];

        if page.reply.text.contains("value=\"confirm-factor\"") {
            fields.push(("do", "confirm-factor"));
        }
        self.submit(page, &fields)
    }
}
