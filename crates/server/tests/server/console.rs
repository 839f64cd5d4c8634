//! The console over HTTP. `scripts/check-console` drives it in a browser.

mod accounts;
mod changes;
mod cookie;
mod entry;
mod fairness;
mod forms;
mod operations;
mod pages;
mod paging;
mod sources;
mod tokens;

use ems_testkit::{Client, PASSWORD, Reply, Server, Site};

use crate::query;

const LISTEN: &str = "console.listen = '127.0.0.1:0'\n";

/// A browser's cookie jar and its knowledge of the forms.
struct Browser {
    client: Client,
    /// The latest `Set-Cookie` header, with its attributes.
    set_cookie: String,
}

impl Browser {
    /// Has seen the login page, and is not logged in.
    fn arrive(server: &Server) -> Self {
        Self::through(Client::new(&console_url(server)))
    }

    fn through(client: Client) -> Self {
        let login_page = client.get("/_console/login").is(200);
        let set_cookie = login_page.header("set-cookie").unwrap().to_owned();
        Self { client, set_cookie }
    }

    fn logged_in(server: &Server, name: &str) -> Self {
        let mut browser = Self::arrive(server);
        browser.log_in(name, PASSWORD).is(303);
        browser
    }

    /// `name=value`, as a browser sends it back.
    fn cookie(&self) -> &str {
        self.set_cookie.split(';').next().unwrap()
    }

    fn get(&self, page: &str) -> Reply {
        let client = self.client.with("Cookie", self.cookie());
        client.get(&format!("/_console/{page}"))
    }

    fn csrf(&self) -> String {
        let login_page = self.get("login");
        between(&login_page.text, "name=\"csrf\" value=\"", "\"").to_owned()
    }

    /// Posts these fields alone, with the cookie and with the headers of `client`.
    fn post_as_is(&self, client: &Client, page: &str, fields: &[(&str, &str)]) -> Reply {
        client
            .with("Cookie", self.cookie())
            .request("POST", &format!("/_console/{page}"))
            .body(query(fields))
            .send()
    }

    /// Posts these fields and the CSRF token, as a form of the console does.
    fn post(&self, page: &str, fields: &[(&str, &str)]) -> Reply {
        let csrf = self.csrf();
        let fields = [fields, &[("csrf", &csrf)]].concat();
        self.post_as_is(&self.client, page, &fields)
    }

    fn log_in(&mut self, name: &str, password: &str) -> Reply {
        let reply = self.post("login", &[("username", name), ("password", password)]);
        if let Some(set_cookie) = reply.header("set-cookie") {
            self.set_cookie = set_cookie.to_owned();
        }
        reply
    }

    fn is_in(&self) -> bool {
        self.get("users").status == 200
    }
}

/// What follows the first `before`, up to the next `after` or the end.
fn between<'a>(text: &'a str, before: &str, after: &str) -> &'a str {
    let (_, rest) = text.split_once(before).unwrap();
    rest.split(after).next().unwrap()
}

fn console_url(server: &Server) -> String {
    server.wait_for_log("Open to anonymous");
    between(&server.log(), "Console: ", "\n").to_owned()
}

/// A site where `root` may enter.
fn opened(toml: &str) -> Site {
    let site = Site::new(&format!("{LISTEN}{toml}"));
    site.ctl("group add admin").ok();
    site.add_user("root --group admin");
    site.ctl("group grant admin _Console").ok();
    site
}
