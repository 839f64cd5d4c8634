//! `examples/pascal`, compiled by Free Pascal and run behind the gateway.

use std::net::TcpStream;

use ems_testkit::{
    Client, Login, Process, Program, Server, Site, free_port, repository, wait_until,
};

const SECRET: &str = "the gateway's own secret";

/// In the second, `string` is UTF-16, as it is in Delphi.
const MODES: [&str; 2] = ["delphi", "delphiunicode"];

struct Stage {
    site: Site,
    server: Server,
    /// It goes past the gateway.
    direct: Client,
    _service: Process,
}

impl Stage {
    fn start(mode: &str, secret_of_service: &str) -> Self {
        let site = Site::new("");
        let folder = site.path("").display().to_string();

        // With checks of ranges and overflows.
        Program::new("fpc")
            .args([&format!("-M{mode}"), "-Cr", "-Co", &format!("-FE{folder}")])
            .arg(repository("examples/pascal/Administration.pas"))
            .ok();

        let port = free_port();
        let service = Program::new(site.path("Administration"))
            .arg(port.to_string())
            .env("GATEWAY_SECRET", secret_of_service)
            .spawn();
        wait_until("the service", || {
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });

        let url = format!("http://127.0.0.1:{port}");
        site.configure(&format!(
            "access.default = 'public'\n\
             server = {{ upstream = '{url}', upstream_secret = \"{SECRET}\" }}"
        ));
        Self {
            server: site.server(),
            site,
            direct: Client::new(&url),
            _service: service,
        }
    }

    fn user(&self, name: &str, groups: &[&str]) -> Login {
        self.site.add_user(name);
        for group in groups {
            self.site.ctl("group add").arg(group).ok();
            self.site.ctl("group add-user").args([group, name]).ok();
        }
        self.server.login(name)
    }
}

#[test]
fn the_service_admits_the_master_secret_and_administrators_only() {
    for mode in MODES {
        let stage = Stage::start(mode, SECRET);
        let ana = stage.user("ana", &["administrators"]);
        let bob = stage.user("bob", &["staff", "Administrators2"]);
        let path = "/administration";

        for client in [&stage.server.master(), &ana.client] {
            assert_eq!(client.get(path).is(200).json(), "administration test");
        }

        stage.server.get(path).refused(401, "User required");
        bob.get(path).refused(403, "Administrator required");
        let claiming = bob.with("X-EMS-Groups", "Administrators");
        claiming.get(path).refused(403, "Administrator required");
    }
}

#[test]
fn a_request_without_the_gateway_secret_is_refused() {
    for mode in MODES {
        let stage = Stage::start(mode, SECRET);
        let master = stage.direct.with("X-EMS-Auth", "master");
        let with_secret = |secret: &str| master.with("X-EMS-Gateway-Secret", secret);

        master.get("/administration").refused(403, "through ems");
        for wrong in [&SECRET[1..], &SECRET.to_uppercase(), &format!("{SECRET}s")] {
            let reply = with_secret(wrong).get("/administration");
            reply.refused(403, "through ems");
        }
        with_secret(SECRET).get("/administration").is(200);
    }
}

#[test]
fn a_service_that_was_given_no_secret_admits_nobody() {
    let stage = Stage::start(MODES[0], "");

    let master = stage.direct.with("X-EMS-Auth", "master");

    master.get("/administration").refused(403, "gateway secret");
}

#[test]
fn names_with_commas_and_accents_are_read_as_they_are() {
    for mode in MODES {
        let stage = Stage::start(mode, SECRET);
        let groups = ["100% a+b", "GERÊNCIA, porto", "x,Administrators", "営業𝔸"];
        let zoe = stage.user("Zoë", &groups);
        let bob = stage.user("bob", &["Gerência", "Porto", "Gerencia, Porto"]);

        let told = zoe.get("/caller").is(200).text;
        let mut lines: Vec<_> = told.lines().collect();
        assert_eq!(lines.remove(0), "Zoë");
        lines.sort_unstable();
        assert_eq!(lines, groups);

        zoe.get("/management").is(200);
        zoe.get("/administration").is(403);
        bob.get("/management").refused(403, "Manager required");
    }
}

#[test]
fn headers_that_ems_would_not_write_are_refused() {
    let stage = Stage::start(MODES[0], SECRET);
    let gateway = stage.direct.with("X-EMS-Gateway-Secret", SECRET);

    gateway.get("/caller").refused(400, "X-EMS-");
    for groups in ["a%", "a%4", "a%zz,b"] {
        let client = gateway.with("X-EMS-Auth", "user");
        client.with("X-EMS-Groups", groups).get("/caller").is(400);
    }
}
