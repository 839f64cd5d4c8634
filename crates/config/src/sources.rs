//! Where settings come from, and the order in which they apply: files, then variables, then flags.

mod variables;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use ems_policy::{DeclaredResource, PolicySettings};

use crate::draft::Draft;
use crate::file::{self, Format};
use crate::setting_value::SettingValue;
use crate::watched_files::FileInMemory;
use crate::written::Written;
use crate::{Diagnostic, Place, Rejected, Settings, SharedOptions, WatchedFiles, checks, platform};

const DEFAULT_FILE: &str = "ems.toml";

/// Everything needed to read the configuration, again and again.
#[derive(Clone, Default)]
pub struct Sources {
    files: Vec<PathBuf>,
    /// The files were named, not found in the usual places.
    explicit: bool,
    variables: BTreeMap<String, String>,
    flags: Vec<Flag>,
    /// Resources that the program itself serves.
    in_code: Vec<DeclaredResource>,
    in_memory: Option<FileInMemory>,
}

#[derive(Clone)]
struct Flag {
    setting: &'static str,
    name: &'static str,
    value: String,
}

#[derive(Debug, Clone)]
pub struct Loaded {
    pub settings: Settings,
    pub warnings: Vec<Diagnostic>,
    /// An emsserver.ini was among the files, so RAD Server's defaults apply.
    pub from_ini: bool,
    /// Settings of RAD Server that were set and mean nothing here.
    pub unused: Vec<String>,
    pub watched_files: WatchedFiles,
    pub(crate) written: Written,
}

impl Sources {
    /// The sources of this process: its options, its environment and the usual files.
    pub fn new(options: &SharedOptions) -> Self {
        let mut sources =
            Self::of_files(options.config.clone()).with_variables(variables::of_process());

        if sources.files.is_empty()
            && let Some(paths) = sources.variables.get("EMS_CONFIG")
        {
            sources.files = std::env::split_paths(paths).collect();
        }

        sources.explicit = !sources.files.is_empty();
        if !sources.explicit {
            sources.files.extend(default_file());
        }

        let url = options.database_url.clone();
        let data_dir = options
            .data_dir
            .as_ref()
            .map(|folder| folder.to_string_lossy().into_owned());
        sources
            .with_flag("database.url", "--database-url", url)
            .with_flag("database.data_dir", "--data-dir", data_dir)
    }

    /// These files, and nothing from the environment.
    pub fn of_files(files: Vec<PathBuf>) -> Self {
        Self {
            files,
            explicit: true,
            ..Self::default()
        }
    }

    /// One file with this absolute path, and nothing from the disk. It is for the fuzz targets,
    /// whose input can name any file.
    pub fn in_memory(path: &str, content: &[u8]) -> Self {
        let file = FileInMemory {
            path: path.into(),
            content: content.into(),
        };

        Self {
            in_memory: Some(file),
            ..Self::of_files(vec![path.into()])
        }
    }

    pub fn with_variables(mut self, variables: impl IntoIterator<Item = (String, String)>) -> Self {
        for (name, value) in variables {
            let is_ours = name.starts_with("EMS_") || name == "DATABASE_URL";
            if is_ours && !value.trim().is_empty() {
                self.variables.insert(name, value);
            }
        }
        self
    }

    pub fn with_flag(
        mut self,
        setting: &'static str,
        flag: &'static str,
        value: Option<String>,
    ) -> Self {
        if let Some(value) = value {
            self.flags.push(Flag {
                setting,
                name: flag,
                value,
            });
        }
        self
    }

    pub fn with_resources(self, in_code: Vec<DeclaredResource>) -> Self {
        Self { in_code, ..self }
    }

    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// Whether `--config` or `EMS_CONFIG` named the files.
    pub fn is_explicit(&self) -> bool {
        self.explicit
    }

    pub fn load(&self) -> Result<Loaded, Rejected> {
        let mut draft = Draft {
            watched_files: WatchedFiles::new(self.in_memory.clone()),
            ..Draft::default()
        };

        // These defaults lie below every layer, wherever the INI file stands among them.
        let from_ini = self
            .files
            .iter()
            .any(|path| Format::of(path) == Some(Format::Ini));
        if from_ini {
            draft.settings.policy.use_rad_server_defaults();
        }

        for path in &self.files {
            file::apply(&mut draft, path);
        }
        variables::apply(&mut draft, &self.variables);
        for flag in &self.flags {
            flag.apply(&mut draft);
        }
        self.fall_back_on_database_url(&mut draft);

        checks::finish(&mut draft, &self.in_code);
        let (draft, warnings) = draft.conclude()?;

        Ok(Loaded {
            settings: draft.settings,
            warnings,
            from_ini,
            unused: draft.unused,
            watched_files: draft.watched_files,
            written: draft.written,
        })
    }

    /// A policy that a server recorded, standing in for the files: variables still beat it.
    pub fn over_recorded(&self, policy: PolicySettings) -> PolicySettings {
        let mut draft = Draft::default();
        draft.settings.policy = policy;

        variables::apply(&mut draft, &self.variables);
        draft.settings.policy
    }

    /// `DATABASE_URL` counts only when no layer names a database.
    fn fall_back_on_database_url(&self, draft: &mut Draft) {
        let database = &mut draft.settings.database;
        if database.url.is_some() || database.data_dir.is_some() {
            return;
        }

        if let Some(url) = self.variables.get("DATABASE_URL") {
            database.url = Some(url.as_str().into());
        }
    }
}

impl Flag {
    fn apply(&self, draft: &mut Draft) {
        let place = Place::Named(self.name.into());
        let text = self.value.trim();
        if text.is_empty() {
            return draft.error(&place, "the value is empty");
        }

        let value = SettingValue::untyped(text, Path::new(""));
        draft.set(self.setting, "the value", value, &place);
    }
}

fn default_file() -> Option<PathBuf> {
    // A file that cannot be looked at must fail to load, rather than count as absent.
    let is_present = |path: &PathBuf| path.try_exists().unwrap_or(true);

    let here = PathBuf::from(DEFAULT_FILE);
    let of_system = platform::system_folder().join(DEFAULT_FILE);
    [here, of_system].into_iter().find(is_present)
}
