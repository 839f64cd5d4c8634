//! Connection strings and passwords. psql says what is right.

mod passwords;
mod strings;

use std::cell::Cell;

use ems_testkit::{Finished, Postgres, Program, Site};

const PASSWORD: &str = r"p@ss: 'w\rd";

/// `public.place()` describes a session, and a trigger records it for each new group.
const SETUP: &str = r#"
    CREATE ROLE "ana lee@corp" LOGIN SUPERUSER PASSWORD 'p@ss: ''w\rd';
    CREATE ROLE bob LOGIN SUPERUSER PASSWORD 'p@ss: ''w\rd';

    CREATE FUNCTION public.place() RETURNS text LANGUAGE sql AS $$
        SELECT concat_ws('|', session_user, current_database(), inet_server_addr(),
            current_setting('work_mem'),
            nullif(nullif(current_setting('application_name'), 'psql'), 'ems'))
    $$;
    CREATE TABLE public.seen (name text, place text);
    CREATE FUNCTION public.record() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN INSERT INTO public.seen VALUES (NEW.name, public.place()); RETURN NULL; END
    $$;
    CREATE TRIGGER record AFTER INSERT ON ems.groups
        FOR EACH ROW EXECUTE FUNCTION public.record()"#;

/// A PostgreSQL that trusts its socket, and asks for a password over TCP.
struct Cluster {
    site: Site,
    postgres: Postgres,
    port: u16,
    groups: Cell<u32>,
}

type Variables<'a> = &'a [(&'a str, &'a str)];

impl Cluster {
    fn start() -> Self {
        let (postgres, port) = Postgres::on_loopback();

        let site = Site::on(postgres.database(), "");
        site.ctl("db migrate").ok();
        site.database.sql(SETUP);
        Self {
            site,
            postgres,
            port,
            groups: Cell::new(0),
        }
    }

    /// Fills in `$PORT`, `$DB` and `$SOCKET`. `$NOWHERE` is a folder with no socket.
    fn fill(&self, template: &str) -> String {
        let socket_folder = self.site.database.socket.parent().unwrap();

        template
            .replace("$PORT", &self.port.to_string())
            .replace("$DB", &self.site.database.name)
            .replace("$SOCKET", socket_folder.to_str().unwrap())
            .replace("$NOWHERE", self.site.path("nowhere").to_str().unwrap())
    }

    fn at_home(&self, program: Program, variables: Variables<'_>) -> Program {
        let home = self.site.path("");
        let program = program.env("HOME", &home).in_folder(&home);

        let add = |program: Program, (name, value): &(&str, &str)| program.env(name, value);
        variables.iter().fold(program, add)
    }

    fn place_of_psql(&self, template: &str, variables: Variables<'_>) -> Result<String, Finished> {
        let psql = Postgres::program("psql").args(["-XwtA", "-c", "SELECT public.place()"]);
        let finished = self.at_home(psql.arg(self.fill(template)), variables).run();

        if finished.code != Some(0) {
            return Err(finished);
        }
        Ok(finished.stdout.trim_end().to_owned())
    }

    fn place_of_ems(&self, template: &str, variables: Variables<'_>) -> Result<String, Finished> {
        let group = format!("g{}", self.groups.replace(self.groups.get() + 1));
        let emsctl = self.site.ctl(&format!("group add {group} --database-url"));
        let finished = self
            .at_home(emsctl.arg(self.fill(template)), variables)
            .run();

        assert!(!finished.both().contains("p@ss"), "{finished:?}");
        if finished.code != Some(0) {
            return Err(finished);
        }
        let query = format!("SELECT place FROM public.seen WHERE name = '{group}'");
        Ok(self.site.database.sql(&query))
    }

    #[track_caller]
    fn assert_same_place(&self, template: &str, variables: Variables<'_>) {
        let expected = self.place_of_psql(template, variables);
        assert!(expected.is_ok(), "psql: {template}: {expected:?}");

        let actual = self.place_of_ems(template, variables);
        assert!(actual.is_ok(), "{template}: {actual:?}");
        assert_eq!(actual.ok(), expected.ok(), "{template}");
    }

    #[track_caller]
    fn assert_both_fail(&self, template: &str, variables: Variables<'_>, ems_says: &str) {
        let expected = self.place_of_psql(template, variables);
        assert!(expected.is_err(), "psql: {template}: {expected:?}");

        let actual = self.place_of_ems(template, variables);
        let says_why = |failure: &Finished| failure.stderr.contains(ems_says);
        assert!(
            actual.as_ref().is_err_and(says_why),
            "{template}: {actual:?}"
        );
    }
}
