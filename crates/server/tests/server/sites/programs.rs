//! Other people's servers and clients, unmodified.

use std::net::TcpStream;

use ems_testkit::{
    Process, Program, Server, Site, built, code_block, code_blocks, free_port, wait_until,
};
use serde_json::json;

use crate::serve;

const MANUAL: &str = "docs/git-server.md";

const FLASK_APP: &str = r#"
from flask import Flask, request

app = Flask(__name__)

@app.get("/")
def home():
    return {"page": "home", "url": request.url}

@app.get("/api/v1/")
def api():
    return {"page": "api"}

@app.route("/users", methods=["GET", "POST"])
def users():
    return {"page": "users", "sent": request.get_json(silent=True)}

@app.put("/notes/<path:title>")
def note(title):
    return {"title": title}

@app.route("/admin/", methods=["GET", "DELETE"])
@app.route("/admin/<path:rest>", methods=["GET", "DELETE"])
def admin(rest=""):
    return {"page": "admin"}
"#;

fn listening(program: Program, port: u16) -> Process {
    let mut process = program.spawn();

    wait_until("the service to listen", || {
        assert!(!process.has_exited(), "the service has exited");
        TcpStream::connect(("127.0.0.1", port)).is_ok()
    });
    process
}

/// The git server of the manual, after its first two steps.
struct GitServer {
    server: Server,
    _lighttpd: Process,
    toml: String,
    site: Site,
}

impl GitServer {
    fn start() -> Self {
        let port = free_port();
        let with_port = |text: String| text.replace("9000", &port.to_string());
        let toml = with_port(code_block(MANUAL, "toml"));
        let (site, server) = serve(&toml);
        let folder = site.path("");

        let git = || Program::new("git").in_folder(&folder);
        let programs = git().arg("--exec-path").ok().stdout;
        let config = with_port(code_block(MANUAL, "lighttpd"));
        site.write(
            "lighttpd.conf",
            config.replace("/usr/lib/git-core", programs.trim()),
        );
        git().args(["init", "--bare", "repos/app.git"]).ok();

        let lighttpd = Program::new("lighttpd")
            .args(["-D", "-f", "lighttpd.conf"])
            .in_folder(&folder);
        Self {
            _lighttpd: listening(lighttpd, port),
            server,
            toml,
            site,
        }
    }

    fn shell(&self, commands: &str) -> Program {
        let port = self.server.address.rsplit(':').next().unwrap();
        let ours = built("emsctl").with_file_name("");
        let path = format!("{}:{}", ours.display(), std::env::var("PATH").unwrap());

        Program::new("bash")
            .args(["-ec", &commands.replace("8080", port)])
            .env("PATH", path)
            .env("EMS_DATABASE_URL", &self.site.database.url)
            .env("GIT_TERMINAL_PROMPT", "0")
            .env("GIT_CONFIG_NOSYSTEM", "1")
            .in_folder(&self.site.path(""))
    }

    fn run_step_of_manual(&self, number: usize) {
        self.shell(&code_blocks(MANUAL, "sh")[number]).ok();
    }
}

#[test]
fn git_clones_and_pushes_as_the_manual_says() {
    let git = GitServer::start();

    git.run_step_of_manual(1);

    // Past git's buffer of 1 MiB, a push comes in chunks.
    git.shell(
        "head -c 3000000 /dev/urandom > app/large
         git -C app add large
         git -C app -c user.name=Ana -c user.email=ana@example.com commit -m Large
         git -C app push origin HEAD
         git clone $(git -C app remote get-url origin) again
         cmp app/large again/large",
    )
    .ok();

    git.shell("git clone http://git.localhost:8080/app.git anonymous")
        .exits(128, "could not read Username");

    git.site.ctl("group remove-user devs ana").ok();
    git.shell("git -C app fetch").exits(128, "403");
}

#[test]
fn git_readers_clone_and_cannot_push() {
    let git = GitServer::start();
    git.run_step_of_manual(1);
    let endpoints = &code_blocks(MANUAL, "toml")[1];
    git.site.configure(&format!("{}{endpoints}", git.toml));
    git.server.reload();

    git.run_step_of_manual(2);

    git.shell("git -C copy log").exits(0, "First");
    git.shell("git -C copy push origin HEAD:refs/heads/bobs")
        .exits(1, "403");
    git.shell("git -C app push origin HEAD:refs/heads/anas")
        .ok();

    let branches = git.shell("git -C repos/app.git branch").ok().stdout;
    assert!(branches.contains("anas") && !branches.contains("bobs"));
}

#[test]
fn a_flask_api_keeps_its_own_paths_and_its_admin_folder_is_for_one_group() {
    let port = free_port();
    let (site, server) = serve(&format!(
        "[sites.Shop]
         url = 'http://shop.test'
         upstream = 'http://127.0.0.1:{port}'
         endpoints = {{ Admin = '* admin/{{**}}' }}"
    ));
    site.write("app.py", FLASK_APP);
    let flask = Program::new("flask")
        .args(["run", "--port", &port.to_string()])
        .in_folder(&site.path(""));
    let _flask = listening(flask, port);

    let client_of = |name: &str, groups: &[&str]| {
        server.user(name, groups);
        let token = site.add_token(&format!("{name} script"));
        server.with("Host", "shop.test").bearer(&token.secret)
    };
    let ana = client_of("ana", &["staff"]);
    let root = client_of("root", &["staff", "admin"]);
    site.ctl("group grant staff Shop").ok();
    site.ctl("acl set Shop.Admin {\"groups\":[\"admin\"]}").ok();

    assert_eq!(ana.get("/").is(200).json()["url"], "http://shop.test/");
    assert_eq!(
        ana.get("/api/v1").is(308).header("location"),
        Some("http://shop.test/api/v1/")
    );
    assert_eq!(ana.get("/api/v1/").json()["page"], "api");
    assert_eq!(
        ana.put("/notes/12%2F05;a", json!({})).json()["title"],
        "12/05;a"
    );

    let as_json = ana.with("Content-Type", "application/json");
    assert_eq!(
        as_json.post("/users", json!([1])).json()["sent"],
        json!([1])
    );

    for path in ["/admin/", "/admin/users/7"] {
        assert_eq!(root.delete(path).is(200).json()["page"], "admin");
        ana.get(path).is(403);
        ana.delete(path).is(403);
    }
    for path in ["/admin%2Fusers", "/%2Fadmin/", "//admin/"] {
        ana.get(path).is(400);
    }
}
