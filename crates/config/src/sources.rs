//! Where settings come from, and the order in which they apply: files, then variables, then flags.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ems_domain::did_you_mean;
use ems_policy::{DeclaredResource, PolicySettings};
use encoding_rs::WINDOWS_1252;

use crate::draft::Draft;
use crate::setting_value::SettingValue;
use crate::text::with_unix_line_ends;
use crate::written::Written;
use crate::{
    Diagnostic, Inputs, Place, Rejected, Settings, SharedOptions, checks, code_page, decode_text,
    encoding_of, ini, table, toml_file,
};

const DEFAULT_FILES: [&str; 2] = ["ems.toml", "/etc/ems/ems.toml"];

/// Everything needed to read the configuration, again and again.
#[derive(Clone, Default)]
pub struct Sources {
    files: Vec<PathBuf>,
    /// The files were named, not found in the usual places.
    explicit: bool,
    variables: BTreeMap<String, String>,
    /// Setting, flag, value.
    flags: Vec<(&'static str, &'static str, String)>,
    /// Resources that the program itself serves.
    in_code: Vec<DeclaredResource>,
}

#[derive(Debug, Clone)]
pub struct Loaded {
    pub settings: Settings,
    pub warnings: Vec<Diagnostic>,
    /// An emsserver.ini was among the files, so RAD Server's defaults apply.
    pub from_ini: bool,
    /// Settings of RAD Server that were set and mean nothing here.
    pub unused: Vec<String>,
    pub inputs: Inputs,
    pub(crate) written: Written,
}

impl Sources {
    /// The sources of this process: its options, its environment and the usual files.
    pub fn new(options: &SharedOptions) -> Self {
        let variables = std::env::vars_os().map(|(name, value)| {
            (
                name.to_string_lossy().into(),
                value.to_string_lossy().into(),
            )
        });
        let mut sources = Self::of_files(options.config.clone()).with_variables(variables);
        if let (true, Some(named)) = (
            sources.files.is_empty(),
            sources.variables.get("EMS_CONFIG"),
        ) {
            sources.files = std::env::split_paths(named).collect();
        }
        sources.explicit = !sources.files.is_empty();
        if !sources.explicit {
            // A file that cannot be looked at must fail to load, rather than count as absent.
            let present = |path: &PathBuf| path.try_exists().unwrap_or(true);
            sources
                .files
                .extend(DEFAULT_FILES.map(PathBuf::from).into_iter().find(present));
        }
        let data_dir = options
            .data_dir
            .as_ref()
            .map(|folder| folder.to_string_lossy().into_owned());
        sources
            .with_flag(
                "database.url",
                "--database-url",
                options.database_url.clone(),
            )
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

    pub fn with_variables(mut self, variables: impl IntoIterator<Item = (String, String)>) -> Self {
        let ours = |(name, value): &(String, String)| {
            (name.starts_with("EMS_") || name == "DATABASE_URL") && !value.trim().is_empty()
        };
        self.variables.extend(variables.into_iter().filter(ours));
        self
    }

    pub fn with_flag(
        mut self,
        setting: &'static str,
        flag: &'static str,
        value: Option<String>,
    ) -> Self {
        self.flags.extend(value.map(|value| (setting, flag, value)));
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
        let mut draft = Draft::default();
        let from_ini = self.files.iter().any(|path| has_extension(path, "ini"));
        if from_ini {
            draft.settings.policy.use_rad_server_defaults();
        }
        self.files
            .iter()
            .for_each(|path| apply_file(&mut draft, path));
        self.apply_variables(&mut draft);
        for (setting, flag, value) in &self.flags {
            let place = Place::Named((*flag).into());
            match value.trim() {
                "" => draft.error(&place, "the value is empty"),
                value => draft.set(
                    setting,
                    "the value",
                    SettingValue::untyped(value, Path::new("")),
                    &place,
                ),
            }
        }
        let database = &mut draft.settings.database;
        if database.url.is_none() && database.data_dir.is_none() {
            database.url = self
                .variables
                .get("DATABASE_URL")
                .map(|url| url.as_str().into());
        }
        checks::finish(&mut draft, &self.in_code);

        let (
            Draft {
                settings,
                inputs,
                unused,
                written,
                ..
            },
            warnings,
        ) = draft.conclude()?;
        Ok(Loaded {
            settings,
            warnings,
            from_ini,
            unused,
            inputs,
            written,
        })
    }

    /// A policy that a server recorded, standing in for the files: variables still beat it.
    pub fn over_recorded(&self, policy: PolicySettings) -> PolicySettings {
        let mut draft = Draft::default();
        draft.settings.policy = policy;
        self.apply_variables(&mut draft);
        draft.settings.policy
    }

    fn apply_variables(&self, draft: &mut Draft) {
        let variable_of = |key: &str| format!("EMS_{}", key.replace('.', "_").to_ascii_uppercase());
        let mut known: BTreeMap<String, String> =
            table::keys().map(|key| (variable_of(&key), key)).collect();
        known.insert("EMS_DATA_DIR".to_owned(), "database.data_dir".to_owned());
        for (name, value) in &self.variables {
            let place = Place::Named(name.as_str().into());
            let section = |name: &str| name.split('_').nth(1).map(str::to_owned);
            let unknown = || {
                format!(
                    "this variable sets nothing{}",
                    did_you_mean(name, known.keys())
                )
            };
            match known.get(name) {
                Some(_) if self.variables.contains_key(&format!("{name}_FILE")) => {
                    draft.error(&place, format!("{name}_FILE is set too; keep one"));
                }
                Some(key) => draft.set(
                    key,
                    "the value",
                    SettingValue::untyped(value, Path::new("")),
                    &place,
                ),
                // A misspelt key would leave the server without it.
                None if name.starts_with("EMS_KEYS_") => draft.error(&place, unknown()),
                None if known.keys().any(|other| section(other) == section(name))
                    && name != "DATABASE_URL" =>
                {
                    draft.warn(&place, unknown());
                }
                None => {}
            }
        }
    }
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension()
        .is_some_and(|found| found.eq_ignore_ascii_case(extension))
}

pub(crate) fn apply_file(draft: &mut Draft, path: &Path) {
    // Absolute, since emsctl shows this place from whatever folder it runs in.
    let path = &std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let name: Arc<str> = path.to_string_lossy().into();
    let place = Place::Named(name.clone());
    let is_ini = has_extension(path, "ini");
    if !is_ini && !has_extension(path, "toml") {
        return draft.error(
            &place,
            "the name of a configuration file must end in .toml or .ini",
        );
    }

    let bytes = match draft.inputs.read(path) {
        Ok(bytes) => bytes,
        Err(cause) => return draft.error(&place, format!("cannot be read: {cause}")),
    };
    let text = match decode_text(&bytes) {
        Ok(text) => with_unix_line_ends(&text),
        Err(cause) => return draft.error(&place, cause),
    };

    let apply = if is_ini { ini::apply } else { toml_file::apply };
    apply(draft, &name, path.parent().unwrap_or(path), &text);

    if encoding_of(&bytes) == WINDOWS_1252 {
        let without_comment = if is_ini {
            ini::without_comment
        } else {
            toml_file::without_comment
        };
        let lines: Vec<_> = text.lines().map(without_comment).collect();
        code_page::check(draft, &name, &lines.join("\n"));
    }
}
