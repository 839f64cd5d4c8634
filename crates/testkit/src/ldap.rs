//! A real directory: an OpenLDAP of the test's own, or the Samba that
//! `scripts/check-active-directory` has started. Its domain is `ems.test`.

use std::net::TcpStream;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::{Authority, Process, Program, repository, scratch, wait_until};

/// Of every user there.
pub const DIRECTORY_PASSWORD: &str = "Sesame in the directory 1";

const DOMAIN: &str = "dc=ems,dc=test";
const ADMIN_PASSWORD: &str = "Admin-password-1";

/// It has the account `ems`, which may search, and `ou=people` and `ou=groups`.
pub struct LdapServer {
    pub host: String,
    pub is_samba: bool,
    /// It has `ca.pem`.
    folder: PathBuf,
    slapd: Option<(Process, TempDir)>,
}

impl LdapServer {
    pub const BIND_PASSWORD: &str = "The password of ems 2";

    /// Samba if it is running, and else OpenLDAP.
    pub fn of_this_run() -> Self {
        match std::env::var_os("EMS_TEST_SAMBA") {
            Some(_) => Self::samba(),
            None => Self::open_ldap(""),
        }
    }

    /// `more` is for its configuration, before the usual access rules.
    pub fn open_ldap(more: &str) -> Self {
        let folder = scratch();
        let host = own_address();

        let authority = Authority::generate();
        let (certificate, key) = authority.issue(&host);
        for (name, content) in [
            ("ca.pem", &authority.pem()),
            ("cert.pem", &certificate),
            ("key.pem", &key),
        ] {
            std::fs::write(folder.path().join(name), content).unwrap();
        }

        let mut server = Self {
            host,
            is_samba: false,
            folder: folder.path().to_owned(),
            slapd: None,
        };
        server.slapd = Some((server.run_slapd(more), folder));

        server.change(&format!("dn: {DOMAIN}\nobjectClass: domain"));
        server.add_basics();
        server
    }

    /// All tests share it, so they run one after another, and each clears it first.
    pub fn samba() -> Self {
        let folder =
            std::env::var_os("EMS_TEST_SAMBA").expect("run scripts/check-active-directory");
        let server = Self {
            host: "127.0.0.1".to_owned(),
            is_samba: true,
            folder: folder.into(),
            slapd: None,
        };

        server.thaw();
        for part in ["ou=people", "ou=groups", "cn=ems"] {
            server
                .tool("ldapdelete")
                .args(["-r", &format!("{part},{DOMAIN}")])
                .run();
        }
        server.add_basics();
        server
    }

    fn run_slapd(&self, more: &str) -> Process {
        std::fs::write(self.folder.join("more.conf"), more).unwrap();

        let mut process = Program::new(repository("checks/counterparts/openldap"))
            .arg(&self.folder)
            .args([self.url(), self.plain_url()])
            .spawn();
        wait_until("slapd", || {
            assert!(!process.has_exited(), "slapd has exited");
            process.output().stderr.contains("slapd starting") && self.is_listening()
        });
        process
    }

    fn is_listening(&self) -> bool {
        TcpStream::connect(self.url().trim_start_matches("ldaps://")).is_ok()
    }

    fn add_basics(&self) {
        for part in ["people", "groups"] {
            self.change(&format!(
                "dn: ou={part},{DOMAIN}\nobjectClass: organizationalUnit"
            ));
        }

        let dn = format!("cn=ems,{DOMAIN}");
        if self.is_samba {
            self.change(&self.entry(&dn, "ems", Self::BIND_PASSWORD));
        } else {
            let password = self.password_line(Self::BIND_PASSWORD);
            self.change(&format!(
                "dn: {dn}\nobjectClass: person\nsn: ems\n{password}"
            ));
        }
    }

    pub fn url(&self) -> String {
        let port = if self.is_samba { 636 } else { 6360 };
        format!("ldaps://{}:{port}", self.host)
    }

    pub fn plain_url(&self) -> String {
        let port = if self.is_samba { 389 } else { 3890 };
        format!("ldap://{}:{port}", self.host)
    }

    pub fn ca_file(&self) -> PathBuf {
        self.folder.join("ca.pem")
    }

    pub fn user_dn(name: &str) -> String {
        format!("cn={name},ou=people,{DOMAIN}")
    }

    pub fn group_dn(name: &str) -> String {
        format!("cn={name},ou=groups,{DOMAIN}")
    }

    /// One of OpenLDAP's clients, as the administrator.
    pub fn tool(&self, name: &str) -> Program {
        let admin = if self.is_samba {
            "Administrator@ems.test".to_owned()
        } else {
            format!("cn=admin,{DOMAIN}")
        };

        Program::new(name)
            .env("LDAPTLS_CACERT", self.ca_file())
            .args(["-x", "-H", &self.url(), "-D", &admin, "-w", ADMIN_PASSWORD])
    }

    /// A record with no `changetype` is added.
    #[track_caller]
    pub fn change(&self, ldif: &str) {
        self.tool("ldapmodify")
            .arg("-a")
            .stdin(format!("{ldif}\n"))
            .ok();
    }

    #[track_caller]
    pub fn set(&self, user: &str, attribute: &str, value: &str) {
        self.modify(
            &Self::user_dn(user),
            &format!("replace: {attribute}\n{attribute}: {value}"),
        );
    }

    #[track_caller]
    pub fn modify(&self, dn: &str, lines: &str) {
        self.change(&format!("dn: {dn}\nchangetype: modify\n{lines}"));
    }

    fn password_line(&self, password: &str) -> String {
        if !self.is_samba {
            return format!("userPassword: {password}");
        }

        let quoted = format!("\"{password}\"");
        let bytes: Vec<_> = quoted.encode_utf16().flat_map(u16::to_le_bytes).collect();
        format!("unicodePwd:: {}", STANDARD.encode(bytes))
    }

    fn entry(&self, dn: &str, name: &str, password: &str) -> String {
        let own = if self.is_samba {
            format!(
                "objectClass: user\nsAMAccountName: {name}\nuserPrincipalName: {name}@ems.test\n\
                 userAccountControl: 512"
            )
        } else {
            format!("objectClass: inetOrgPerson\nsn: {name}\nuid: {name}\nmail: {name}@ems.test")
        };
        format!("dn: {dn}\n{own}\n{}", self.password_line(password))
    }

    pub fn user_entry(&self, name: &str) -> String {
        self.entry(&Self::user_dn(name), name, DIRECTORY_PASSWORD)
    }

    #[track_caller]
    pub fn add_user(&self, name: &str, groups: &[&str]) {
        self.change(&self.user_entry(name));
        for group in groups {
            self.join(group, &Self::user_dn(name));
        }
    }

    #[track_caller]
    pub fn add_group(&self, name: &str) {
        // A groupOfNames cannot be empty.
        let own = if self.is_samba {
            "objectClass: group".to_owned()
        } else {
            format!("objectClass: groupOfNames\nmember: cn=ems,{DOMAIN}")
        };
        self.change(&format!("dn: {}\n{own}", Self::group_dn(name)));
    }

    #[track_caller]
    pub fn join(&self, group: &str, member_dn: &str) {
        self.modify(
            &Self::group_dn(group),
            &format!("add: member\nmember: {member_dn}"),
        );
    }

    #[track_caller]
    pub fn leave(&self, group: &str, member_dn: &str) {
        self.modify(
            &Self::group_dn(group),
            &format!("delete: member\nmember: {member_dn}"),
        );
    }

    #[track_caller]
    pub fn rename(&self, old: &str, new: &str) {
        let (name, address) = if self.is_samba {
            ("sAMAccountName", "userPrincipalName")
        } else {
            ("uid", "mail")
        };
        self.set(old, name, new);
        self.set(old, address, &format!("{new}@ems.test"));

        let dn = Self::user_dn(old);
        self.change(&format!(
            "dn: {dn}\nchangetype: modrdn\nnewrdn: cn={new}\ndeleteoldrdn: 1"
        ));
    }

    #[track_caller]
    pub fn delete(&self, name: &str) {
        self.change(&format!("dn: {}\nchangetype: delete", Self::user_dn(name)));
    }

    #[track_caller]
    pub fn disable(&self, name: &str) {
        if self.is_samba {
            self.set(name, "userAccountControl", "514");
        } else {
            self.set(name, "pwdAccountLockedTime", "000001010000Z");
        }
    }

    #[track_caller]
    pub fn set_password(&self, name: &str, password: &str) {
        let line = self.password_line(password);
        let (attribute, _) = line.split_once(':').unwrap();
        self.modify(
            &Self::user_dn(name),
            &format!("replace: {attribute}\n{line}"),
        );
    }

    /// It still takes connections, and answers nothing.
    pub fn freeze(&self) {
        kill_process(self.pid(), Signal::STOP).unwrap();
    }

    pub fn thaw(&self) {
        kill_process(self.pid(), Signal::CONT).unwrap();
    }

    fn pid(&self) -> Pid {
        let number = match &self.slapd {
            Some((process, _)) => process.id().to_string(),
            None => std::fs::read_to_string(self.folder.join("run/samba.pid")).unwrap(),
        };
        Pid::from_raw(number.trim().parse().unwrap()).unwrap()
    }

    /// Of OpenLDAP, as are the next two.
    pub fn stop(&mut self) {
        let (process, _) = self.slapd.as_mut().unwrap();
        process.signal(Signal::TERM);
        process.wait();
    }

    pub fn start_again(&mut self, more: &str) {
        let process = self.run_slapd(more);
        self.slapd.as_mut().unwrap().0 = process;
    }

    /// It has a line for each bind and each search.
    pub fn log(&self) -> String {
        self.slapd.as_ref().unwrap().0.output().stderr
    }
}

/// slapd cannot pick a port. With a loopback address of its own, nobody else can take its port.
fn own_address() -> String {
    static COUNT: AtomicU32 = AtomicU32::new(0);

    let [_, _, high, low] = std::process::id().to_be_bytes();
    let number = COUNT.fetch_add(1, Ordering::Relaxed) % 250 + 2;
    format!("127.{high}.{low}.{number}")
}
