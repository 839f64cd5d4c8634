//! One installation: a folder, a database and a configuration.

use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::{Database, MASTER, PASSWORD, Program, Server, built, scratch};

pub struct Site {
    pub database: Database,
    folder: TempDir,
    /// Layered over a MasterSecret, a cheap bcrypt cost, and the resources Country and Reports.
    config: &'static str,
}

pub struct ApiToken {
    pub id: String,
    pub secret: String,
}

impl Site {
    pub fn new(toml: &str) -> Self {
        Self::on(Database::empty(), toml)
    }

    pub fn with_ini(ini: &str) -> Self {
        let site = Self {
            config: "emsserver.ini",
            ..Self::new("")
        };
        site.configure(ini);
        site
    }

    pub fn on(database: Database, toml: &str) -> Self {
        let site = Self {
            database,
            folder: scratch(),
            config: "site.toml",
        };

        let base = format!(
            "keys.master_secret = '{MASTER}'\npasswords.cost = 4\n\
             resources.Country.reply = 'country test'\nresources.Reports.reply = 'reports test'"
        );
        site.write("base.toml", base);
        site.configure(toml);
        site
    }

    pub fn configure(&self, text: &str) {
        self.write(self.config, text);
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    /// One of our programs, on this database and in this folder, with no configuration file.
    pub fn unconfigured(&self, program: &str) -> Program {
        self.unconfigured_at(&built(program))
    }

    fn unconfigured_at(&self, program: &Path) -> Program {
        Program::new(program)
            .env("EMS_DATABASE_URL", &self.database.url)
            .in_folder(self.folder.path())
    }

    pub fn program(&self, program: &str) -> Program {
        self.program_at(&built(program))
    }

    pub fn program_at(&self, program: &Path) -> Program {
        self.unconfigured_at(program)
            .env("EMS_CONFIG", format!("base.toml:{}", self.config))
    }

    #[track_caller]
    pub fn server(&self) -> Server {
        Server::start(self.program("ems-server"))
    }

    /// `emsctl`, with arguments that are split at spaces.
    pub fn ctl(&self, arguments: &str) -> Program {
        self.program("emsctl").args(arguments.split_whitespace())
    }

    #[track_caller]
    pub fn add_user(&self, name_and_options: &str) {
        self.ctl(&format!("user add {name_and_options} --password-stdin"))
            .stdin(PASSWORD)
            .ok();
    }

    /// The arguments are those of `emsctl token add`.
    #[track_caller]
    pub fn add_token(&self, arguments: &str) -> ApiToken {
        let made = self
            .ctl(&format!("--json token add {arguments}"))
            .ok()
            .json();

        ApiToken {
            id: made["id"].as_str().unwrap().to_owned(),
            secret: made["token"].as_str().unwrap().to_owned(),
        }
    }
}
