//! Logging in through directories and OpenID providers.

mod active_directory;
mod directory;
mod directory_users;
mod forged_replies;
mod ldap_binds;
mod ldap_settings;
mod manual;
mod mock_provider;
mod open_ldap;
mod provider;
mod provider_account;
mod provider_users;

use std::net::TcpStream;
use std::ops::Deref;

use ems_testkit::{
    Browser, CLIENT_SECRET, DIRECTORY_PASSWORD, LdapServer, Login, Page, Provider, Reply, Server,
    Site, Upstream, wait_until,
};
use serde_json::{Value, json};
use tungstenite::{ClientRequestBuilder, WebSocket};

use crate::accounts::{ID, KEY};
use crate::gateway::echo_websocket;

const WIKI: &str = "https://wiki.test";
const REDIRECT: &str = "https://id.test/_ems/oidc/company";

/// So that no recheck comes between a test's steps.
const NO_RECHECK: &str = "recheck = '1d'\noutage_grace = '7d'";

/// The group `sales` may use the site Wiki and the resource Reports.
struct Company {
    site: Site,
    server: Server,
    upstream: Upstream,
}

impl Company {
    fn new(toml: &str) -> Self {
        let upstream = Upstream::start(echo_websocket);
        let site = Site::new(&configuration(&upstream, toml));
        let server = site.server();

        site.ctl("group add sales").ok();
        site.ctl("group grant sales Wiki Reports").ok();
        Self {
            site,
            server,
            upstream,
        }
    }

    fn configure(&self, toml: &str) {
        self.site.configure(&configuration(&self.upstream, toml));
        self.server.reload();
    }

    fn browser(&self) -> Browser {
        Browser::new(&self.server)
    }

    fn sql(&self, statements: &str) -> String {
        self.site.database.sql(statements)
    }

    #[track_caller]
    fn user(&self, name: &str) -> Value {
        self.site.ctl("--json user show").arg(name).ok().json()
    }

    fn names(&self) -> Vec<String> {
        self.server.master().get("/users").column("username")
    }

    #[track_caller]
    fn groups_of(&self, id: &str) -> Value {
        self.server
            .master()
            .get(&format!("/users/{id}/groups"))
            .is(200)
            .json()
    }

    /// The actor and the result of each entry, oldest first.
    fn audit(&self, action: &str) -> Vec<(String, Value)> {
        let entries = self.sql(&format!(
            "SELECT coalesce(
                 json_agg(json_build_array(coalesce(actor_name, ''), after) ORDER BY id), '[]')
             FROM ems.audit WHERE action = '{action}'"
        ));
        serde_json::from_str(&entries).unwrap()
    }

    /// Until two more good checks have begun, so that one has seen all that was changed before.
    fn wait_for_recheck(&self) {
        for _ in 0..2 {
            let now = self.sql("SELECT now()");
            let is_later = format!("SELECT bool_or(checked > '{now}') FROM ems.ties");
            wait_until("a recheck", || self.sql(&is_later) == "t");
        }
    }

    fn status_with_token(&self, token: &str) -> u16 {
        self.server.bearer(token).get("/reports").status
    }

    #[track_caller]
    fn open_websocket(&self, header: &str, value: &str) -> WebSocket<TcpStream> {
        let url = "ws://wiki.test/chat".parse().unwrap();
        let request = ClientRequestBuilder::new(url).with_header(header, value);

        let (mut socket, _) = tungstenite::client(request, self.server.connect()).unwrap();
        assert_echoes(&mut socket);
        socket
    }

    /// Runs the command that the log suggests last, as an operator would paste it.
    #[track_caller]
    fn run_advice(&self) {
        self.server.wait_for_log(", run: ");
        let log = self.server.log();
        let command = log
            .rsplit(", run: ")
            .next()
            .unwrap()
            .lines()
            .next()
            .unwrap();

        let script = command.replace("emsctl ", "\"$0\" ");
        let shell = self.site.program_at("bash".as_ref()).args(["-ec", &script]);
        shell.arg(ems_testkit::built("emsctl")).ok();
    }

    #[track_caller]
    fn assert_kept_secret(&self, secrets: &[&str]) {
        let stored = self.site.database.dump();
        let log = self.server.log();
        assert!(log.contains("answered") && stored.contains("user.attach"));

        for secret in secrets {
            let as_bytes: String = secret.bytes().map(|byte| format!("{byte:02x}")).collect();

            assert!(!log.contains(secret), "{secret}");
            assert!(
                !stored.contains(secret) && !stored.contains(&as_bytes),
                "{secret}"
            );
        }
    }
}

fn configuration(upstream: &Upstream, toml: &str) -> String {
    format!(
        "{KEY}
         signin.url = '{ID}'
         log.requests = 'all'
         sites.Wiki = {{ url = '{WIKI}', upstream = '{}' }}
         {toml}",
        upstream.url
    )
}

#[track_caller]
fn assert_echoes(socket: &mut WebSocket<TcpStream>) {
    socket.send("hello".into()).unwrap();
    assert_eq!(socket.read().unwrap().to_text().unwrap(), "hello");
}

#[track_caller]
fn assert_closes(mut socket: WebSocket<TcpStream>) {
    assert!(matches!(
        socket.read(),
        Err(tungstenite::Error::Protocol(_))
    ));
}

/// Each line of `changes` replaces the line of its key, or is added. `key =` alone removes it.
fn section_with(usual: &str, changes: &str) -> String {
    let key_of = |line: &str| line.split('=').next().unwrap().trim().to_owned();
    let changed: Vec<_> = changes.lines().map(key_of).collect();

    let kept = usual
        .lines()
        .filter(|line| !changed.contains(&key_of(line)));
    let added = changes.lines().filter(|line| !line.ends_with('='));
    kept.chain(added).collect::<Vec<_>>().join("\n") + "\n"
}

/// The group `staff` is admitted, and `sales-team` becomes `sales`.
pub(crate) fn ldap_section(ldap: &LdapServer, changes: &str) -> String {
    let kind = if ldap.is_samba {
        "active-directory"
    } else {
        "openldap"
    };

    let usual = format!(
        "[ldap.corp]
         kind = '{kind}'
         url = '{}'
         ca_file = '{}'
         base_dn = 'ou=people,dc=ems,dc=test'
         bind_dn = 'cn=ems,dc=ems,dc=test'
         bind_password = '{}'
         admit = ['CN=Staff, OU=Groups, DC=ems, DC=test']
         groups = {{ '{}' = 'sales' }}
         recheck = '1s'",
        ldap.url(),
        ldap.ca_file().display(),
        LdapServer::BIND_PASSWORD,
        LdapServer::group_dn("sales-team")
    );
    section_with(&usual, changes)
}

/// `ana` is in both groups, and `bob` only in `staff`.
pub(crate) fn populate(ldap: &LdapServer) {
    ldap.add_group("staff");
    ldap.add_group("sales-team");
    ldap.add_user("ana", &["staff", "sales-team"]);
    ldap.add_user("bob", &["staff"]);
}

struct WithDirectory {
    company: Company,
    ldap: LdapServer,
}

impl WithDirectory {
    /// `changes` are as in [`section_with`]. They may go on with other sections.
    fn new(changes: &str) -> Self {
        Self::on(LdapServer::of_this_run(), changes)
    }

    fn on(ldap: LdapServer, changes: &str) -> Self {
        populate(&ldap);

        let company = Company::new(&ldap_section(&ldap, changes));
        Self { company, ldap }
    }

    fn reconfigure(&self, changes: &str) {
        self.configure(&ldap_section(&self.ldap, changes));
    }

    #[track_caller]
    fn try_login(&self, name: &str) -> Reply {
        self.server.try_login(name, DIRECTORY_PASSWORD)
    }

    #[track_caller]
    fn login(&self, name: &str) -> Login {
        self.server.session_from(self.try_login(name))
    }

    #[track_caller]
    fn browser_of(&self, name: &str) -> Browser {
        let browser = self.browser();
        let fields = [("username", name), ("password", DIRECTORY_PASSWORD)];

        browser
            .submit(&browser.open(WIKI), &fields)
            .is_at(&format!("{WIKI}/"));
        browser
    }
}

impl Deref for WithDirectory {
    type Target = Company;

    fn deref(&self) -> &Company {
        &self.company
    }
}

/// As [`ldap_section`].
fn oidc_section(issuer: &str, changes: &str) -> String {
    let usual = format!(
        "[oidc.company]
         label = 'Example <Corp>'
         issuer = '{issuer}'
         client_id = 'ems'
         client_secret = \"{CLIENT_SECRET}\"
         admit = {{ groups = ['staff'] }}
         groups = {{ sales-team = 'sales' }}
         recheck = '1s'"
    );
    section_with(&usual, changes)
}

/// Opens the URL, and presses the provider's button on the page that it leads to.
#[track_caller]
fn set_out(browser: &Browser, url: &str) -> Page {
    let form = browser.open(url).says(200, "Sign in with");
    browser.post(&form, "", &[("provider", "company")])
}

/// The subject `a1` is `ana`, who is in both groups.
struct WithProvider {
    company: Company,
    provider: Provider,
}

impl WithProvider {
    fn new(changes: &str) -> Self {
        Self::on(json!({}), changes)
    }

    fn on(settings: Value, changes: &str) -> Self {
        let provider = Provider::start(REDIRECT, settings);
        provider.set_account("a1", "ana", &["staff", "sales-team"]);

        let company = Company::new(&oidc_section(&provider.issuer, changes));
        Self { company, provider }
    }

    fn reconfigure(&self, changes: &str) {
        self.configure(&oidc_section(&self.provider.issuer, changes));
    }

    /// The page at which that ends.
    #[track_caller]
    fn sign_in(&self, browser: &Browser, url: &str, subject: &str) -> Page {
        browser.open(&self.provider.log_in(&set_out(browser, url), subject))
    }

    #[track_caller]
    fn try_sign_in(&self, subject: &str) -> Page {
        self.sign_in(&self.browser(), ID, subject)
    }

    #[track_caller]
    fn browser_of(&self, subject: &str) -> Browser {
        let browser = self.browser();
        self.sign_in(&browser, WIKI, subject)
            .is_at(&format!("{WIKI}/"));
        browser
    }
}

impl Deref for WithProvider {
    type Target = Company;

    fn deref(&self) -> &Company {
        &self.company
    }
}

fn status_on_wiki(browser: &Browser) -> u16 {
    browser.script_on(WIKI).get("/").status
}
