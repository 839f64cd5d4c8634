//! The migrations, and the schema that they make.

use ems_testkit::{Site, in_parallel, repository};

/// Every column, constraint, index, function and trigger of the schema.
const SHAPE: &str = r"
    SELECT table_name, column_name, udt_name, is_nullable, column_default
    FROM information_schema.columns
    WHERE table_schema = 'ems' AND table_name NOT LIKE '\_\_%' ORDER BY 1, ordinal_position;

    SELECT pg_get_constraintdef(oid) FROM pg_constraint
    WHERE connamespace = to_regnamespace('ems') AND conname NOT LIKE '\_\_%' ORDER BY 1;

    SELECT indexdef FROM pg_indexes
    WHERE schemaname = 'ems' AND tablename NOT LIKE '\_\_%' ORDER BY 1;

    SELECT proname FROM pg_proc WHERE pronamespace = to_regnamespace('ems') ORDER BY 1;

    SELECT tgname FROM pg_trigger WHERE NOT tgisinternal ORDER BY 1";

/// The tables and their columns, as the lines of `diesel::table!`.
const AS_DIESEL_SCHEMA: &str = r"
    SELECT line FROM (
        SELECT table_name, ordinal_position AS place, format(
            CASE is_nullable WHEN 'YES' THEN '%s -> Nullable<%s>,' ELSE '%s -> %s,' END,
            column_name,
            CASE data_type
                WHEN 'ARRAY' THEN format('Array<%s>', initcap(substr(udt_name, 2)))
                ELSE initcap(udt_name)
            END
        ) AS line
        FROM information_schema.columns WHERE table_schema = 'ems'

        UNION ALL

        SELECT table_name, 0, format(
            'ems.%s (%s) {', table_name, string_agg(column_name, ', ' ORDER BY ordinal_position)
        )
        FROM information_schema.key_column_usage
        WHERE table_schema = 'ems' AND constraint_name LIKE '%pkey' GROUP BY 1
    ) AS lines
    WHERE table_name NOT LIKE '\_\_%' ORDER BY table_name, place";

fn migration_count() -> usize {
    repository("migrations").read_dir().unwrap().count()
}

/// How many migrations a command lists under `key`.
fn listed(site: &Site, command: &str, key: &str) -> usize {
    let report = site.ctl(command).ok().json();
    report[key].as_array().unwrap().len()
}

#[test]
fn programs_that_migrate_at_once_apply_each_migration_once() {
    let site = Site::new("");
    let count = migration_count();
    site.ctl("db migrate --check")
        .exits(3, &format!("{count} migrations"));

    let applied = in_parallel(4, |_| listed(&site, "db migrate --json", "applied"));

    assert_eq!(applied.iter().sum::<usize>(), count);
    site.ctl("db migrate --check").ok();
}

#[test]
fn up_down_and_up_again_give_the_same_schema() {
    let site = Site::new("");
    let count = migration_count();
    site.ctl("db migrate").ok();
    let shape = site.database.sql(SHAPE);

    for depth in 1..=count {
        site.ctl("group add staff").ok();
        site.add_user("ana --group staff");

        for _ in 0..depth {
            site.ctl("db rollback --yes").ok();
        }
        assert_eq!(listed(&site, "db status --json", "pending"), depth);

        if depth < count {
            site.ctl("user list").exits(1, "emsctl db migrate");
        } else {
            assert_eq!(site.database.sql(SHAPE), "");
            site.ctl("db rollback --yes")
                .exits(1, "nothing to roll back");
        }

        site.ctl("db migrate").ok();
        assert_eq!(site.database.sql(SHAPE), shape);

        let kept = site
            .database
            .sql("DELETE FROM ems.users RETURNING name; DELETE FROM ems.groups RETURNING name");
        assert_eq!(kept, if depth < count { "ana\nstaff" } else { "" });
    }

    site.ctl("db migrate --check").ok();
}

#[test]
fn the_diesel_schema_agrees_with_the_database() {
    let site = Site::new("");
    site.ctl("db migrate").ok();
    let in_database = site.database.sql(AS_DIESEL_SCHEMA);

    let source = std::fs::read_to_string(repository("crates/store/src/db/schema.rs")).unwrap();
    let in_source: Vec<_> = source
        .lines()
        .filter(|line| line.starts_with("    ems.") || line.starts_with("        "))
        .map(str::trim)
        .collect();

    assert_eq!(in_source, in_database.lines().collect::<Vec<_>>());
}
