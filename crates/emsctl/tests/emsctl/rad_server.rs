//! Moving off RAD Server, against the stand-in and against our own server.

mod first_run;
mod guide;
mod later_runs;
mod passwords;

use ems_testkit::{Process, Program, Site, repository, wait_for};
use serde_json::{Value, json};

const OLD_MASTER: &str = "the old master secret";
/// The example has both a bob and a Bob.
const RENAME: &str = "--rename-user Bob=robert";

struct StandIn {
    process: Process,
    url: String,
}

impl StandIn {
    /// It serves the site's file `old.json`, which starts as the example.
    fn start(site: &Site, variables: &[(&str, &str)]) -> Self {
        let data = site.path("old.json");
        std::fs::copy(repository("examples/rad_server_data.json"), &data).unwrap();

        let mut program = Program::new(repository("examples/rad_server_stand_in.py"))
            .arg(data)
            .arg("0")
            .env("MASTER_SECRET", OLD_MASTER);
        for (name, value) in variables {
            program = program.env(name, value);
        }

        let process = program.spawn();
        let url = wait_for("the stand-in", || process.listening_url());
        Self { process, url }
    }

    fn import(&self, site: &Site, options: &str) -> Program {
        site.ctl(&format!("import rad-server {} {options}", self.url))
            .env("EMS_SOURCE_MASTER_SECRET", OLD_MASTER)
    }

    /// The names that it has been asked to log in.
    fn logins(&self) -> Vec<String> {
        let log = self.process.output().stderr;
        log.lines()
            .filter(|line| line.starts_with("POST"))
            .map(|line| line.split('"').nth(1).unwrap().to_owned())
            .collect()
    }
}

/// What the stand-in serves.
fn old_data(site: &Site) -> Value {
    let file = std::fs::read(site.path("old.json")).unwrap();
    serde_json::from_slice(&file).unwrap()
}

fn edit_old(site: &Site, edit: impl FnOnce(&mut Value)) {
    let mut data = old_data(site);
    edit(&mut data);
    site.write("old.json", data.to_string());
}

fn push(list: &mut Value, item: Value) {
    list.as_array_mut().unwrap().push(item);
}

fn old_user(number: usize, name: &str) -> Value {
    let id = format!("{number:08X}-0000-4000-8000-000000000000");
    json!({"_id": id, "username": name, "password": "x"})
}

/// Each user with their state, groups and city.
fn directory(site: &Site) -> Vec<String> {
    let describe = |line| {
        let user: Value = serde_json::from_str(line).unwrap();
        let values = ["username", "disabled", "groups", "city"].map(|key| user[key].to_string());
        values.join(" ").replace('"', "")
    };

    let export = site.ctl("user export --json").ok().stdout;
    export.lines().map(describe).collect()
}
