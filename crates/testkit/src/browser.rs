//! As much of a browser as sign-in needs: cookies, redirects and forms. Every host name leads to
//! the one server, whatever the scheme. `scripts/check-sites` uses a real browser.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use crate::{Client, PASSWORD, Reply};

const MOST_REDIRECTS: usize = 20;

pub struct Browser {
    server: Client,
    /// By origin and name.
    cookies: Mutex<BTreeMap<(String, String), String>>,
    takes_cookies_from: fn(&str) -> bool,
}

#[derive(Debug)]
pub struct Page {
    pub url: String,
    pub reply: Reply,
}

impl Browser {
    pub fn new(server: &Client) -> Self {
        Self::taking_cookies_from(server, |_| true)
    }

    /// `is_allowed` is asked about each origin.
    pub fn taking_cookies_from(server: &Client, is_allowed: fn(&str) -> bool) -> Self {
        Self {
            server: server.clone(),
            cookies: Mutex::default(),
            takes_cookies_from: is_allowed,
        }
    }

    /// The `Cookie` header for this origin.
    pub fn cookies(&self, origin: &str) -> String {
        let cookies = self.cookies.lock();
        let pairs: Vec<_> = cookies
            .iter()
            .filter(|((at, _), _)| at == origin)
            .map(|((_, name), value)| format!("{name}={value}"))
            .collect();
        pairs.join("; ")
    }

    /// What a script on a page of this origin could send, with the cookies of this moment.
    pub fn script_on(&self, origin: &str) -> Client {
        let (_, host) = origin.split_once("://").unwrap();
        let client = self.server.with("Host", host);

        match self.cookies(origin) {
            cookies if cookies.is_empty() => client,
            cookies => client.with("Cookie", &cookies),
        }
    }

    /// One navigation, whose redirect is not followed.
    #[track_caller]
    pub fn step(&self, url: &str) -> Page {
        self.navigate(url, None)
    }

    #[track_caller]
    pub fn open(&self, url: &str) -> Page {
        self.follow(self.step(url))
    }

    #[track_caller]
    pub fn follow(&self, mut page: Page) -> Page {
        for _ in 0..MOST_REDIRECTS {
            if page.reply.status != 303 {
                return page;
            }
            page = self.step(&page.location());
        }
        panic!("the redirects do not end: {page:#?}");
    }

    /// Posts the page's CSRF token and these fields to `action`, and follows no redirect.
    #[track_caller]
    pub fn post(&self, page: &Page, action: &str, fields: &[(&str, &str)]) -> Page {
        let csrf = page.field("csrf");
        let fields = [&[("csrf", &*csrf)], fields].concat();
        self.post_as_is(&page.resolve(action), &fields)
    }

    /// Posts these fields alone.
    #[track_caller]
    pub fn post_as_is(&self, url: &str, fields: &[(&str, &str)]) -> Page {
        let body = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(fields)
            .finish();
        self.navigate(url, Some(body))
    }

    #[track_caller]
    pub fn submit(&self, page: &Page, fields: &[(&str, &str)]) -> Page {
        self.follow(self.post(page, "", fields))
    }

    /// Opens the URL, fills in the form that it leads to, and returns where that ends.
    #[track_caller]
    pub fn sign_in(&self, url: &str, name: &str) -> Page {
        let form = self.open(url).says(200, "Sign in");
        self.submit(&form, &[("username", name), ("password", PASSWORD)])
    }

    #[track_caller]
    fn navigate(&self, url: &str, form: Option<String>) -> Page {
        let (origin, path) = split(url);
        let client = self.script_on(origin).with("Accept", "text/html");

        let reply = match form {
            Some(form) => {
                let client = client.with("Origin", origin);
                let client = client.with("Content-Type", "application/x-www-form-urlencoded");
                client.request("POST", path).body(form).send()
            }
            None => client.get(path),
        };
        if (self.takes_cookies_from)(origin) {
            self.keep_cookies(origin, &reply);
        }

        let url = url.to_owned();
        Page { url, reply }
    }

    fn keep_cookies(&self, origin: &str, reply: &Reply) {
        for line in reply.headers.get_all("set-cookie") {
            let line = line.to_str().unwrap();
            let pair = line.split(';').next().unwrap();
            let (name, value) = pair.split_once('=').unwrap();

            let key = (origin.to_owned(), name.to_owned());
            if line.contains("Max-Age=0") {
                self.cookies.lock().remove(&key);
            } else {
                self.cookies.lock().insert(key, value.to_owned());
            }
        }
    }
}

/// The origin, and the rest.
fn split(url: &str) -> (&str, &str) {
    match url.match_indices('/').nth(2) {
        Some((slash, _)) => url.split_at(slash),
        None => (url, "/"),
    }
}

impl Page {
    /// Insists on the status, and on HTML with this text in it.
    #[track_caller]
    pub fn says(self, status: u16, text: &str) -> Self {
        let is_html = self.reply.text.starts_with("<!DOCTYPE html>");
        let fits = self.reply.status == status && is_html && self.reply.text.contains(text);

        assert!(fits, "expected {status} and {text:?}: {self:#?}");
        self
    }

    /// Insists that the browser has got through to this URL.
    #[track_caller]
    pub fn is_at(self, url: &str) -> Self {
        assert!(self.url == url && self.reply.status == 200, "{self:#?}");
        self
    }

    #[track_caller]
    pub fn location(&self) -> String {
        match self.reply.header("location") {
            Some(location) => self.resolve(location),
            None => panic!("no redirect: {self:#?}"),
        }
    }

    /// The value of the first hidden field of this name.
    #[track_caller]
    pub fn field(&self, name: &str) -> String {
        self.between(&format!("name=\"{name}\" value=\""), "\"")
    }

    #[track_caller]
    pub fn between(&self, before: &str, after: &str) -> String {
        let Some((_, rest)) = self.reply.text.split_once(before) else {
            panic!("no {before:?} in {self:#?}");
        };
        rest.split(after).next().unwrap().to_owned()
    }

    fn resolve(&self, link: &str) -> String {
        match link {
            "" => self.url.clone(),
            path if path.starts_with('/') => format!("{}{path}", split(&self.url).0),
            url => url.to_owned(),
        }
    }
}
