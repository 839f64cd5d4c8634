-- Triggers record every change that a server may have cached, so hand-written SQL is seen too.

-- A row and not a sequence: its lock makes revisions rise in commit order, with no gaps.
-- The stamp tells this history from another with the same numbers, as after a restore or a failover.
CREATE TABLE ems.head (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    revision bigint NOT NULL,
    stamp    uuid NOT NULL
);
INSERT INTO ems.head (revision, stamp) VALUES (0, gen_random_uuid());

CREATE TABLE ems.changes (
    id             bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
    -- Both are NULL until the transaction commits.
    revision       bigint UNIQUE,
    previous_stamp uuid,
    kind           text NOT NULL CHECK (kind IN ('users', 'sessions', 'rules', 'tenants', 'everything')),
    -- Users' ids, or sessions' token hashes.
    subjects       bytea[] NOT NULL DEFAULT '{}',
    at             timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE ems.servers (
    id            uuid PRIMARY KEY,
    host          text NOT NULL,
    address       text NOT NULL,
    version       text NOT NULL,
    -- A digest of its policy settings.
    configuration text NOT NULL,
    started       timestamptz NOT NULL DEFAULT now(),
    -- The last revision that it has applied, or -1 if that is none of this history.
    revision      bigint NOT NULL DEFAULT -1,
    lease_until   timestamptz NOT NULL
) WITH (fillfactor = 10);

-- Deferred to the commit, so that the revision's lock is the last one taken and is held only briefly.
CREATE FUNCTION ems.number_change() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    previous ems.head;
BEGIN
    SELECT * INTO STRICT previous FROM ems.head FOR UPDATE;
    UPDATE ems.head SET revision = previous.revision + 1, stamp = gen_random_uuid();
    UPDATE ems.changes SET revision = previous.revision + 1, previous_stamp = previous.stamp WHERE id = NEW.id;
    NOTIFY ems_changes;
    RETURN NULL;
END $$;

CREATE CONSTRAINT TRIGGER number_change AFTER INSERT ON ems.changes
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION ems.number_change();

-- Records a kind of change that has no subjects, once in a transaction.
CREATE FUNCTION ems.record_kind() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO ems.changes (kind) SELECT TG_ARGV[0]
    WHERE NOT EXISTS (SELECT FROM ems.changes WHERE revision IS NULL AND kind = TG_ARGV[0]);
    RETURN NULL;
END $$;

-- Records the rows of the transition table "touched". Past 1,000, servers just drop all that they have cached.
CREATE FUNCTION ems.record_rows() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    subjects bytea[];
BEGIN
    CASE TG_TABLE_NAME
        WHEN 'users' THEN subjects := ARRAY(SELECT uuid_send(id) FROM touched LIMIT 1001);
        WHEN 'memberships' THEN subjects := ARRAY(SELECT uuid_send(user_id) FROM touched LIMIT 1001);
        WHEN 'sessions' THEN subjects := ARRAY(SELECT token_hash FROM touched LIMIT 1001);
    END CASE;
    IF cardinality(subjects) > 1000 THEN
        INSERT INTO ems.changes (kind) VALUES ('everything');
    ELSIF cardinality(subjects) > 0 THEN
        INSERT INTO ems.changes (kind, subjects) VALUES (TG_ARGV[0], subjects);
    END IF;
    RETURN NULL;
END $$;

CREATE TRIGGER record_update AFTER UPDATE ON ems.users
REFERENCING OLD TABLE AS touched FOR EACH STATEMENT EXECUTE FUNCTION ems.record_rows('users');
CREATE TRIGGER record_delete AFTER DELETE ON ems.users
REFERENCING OLD TABLE AS touched FOR EACH STATEMENT EXECUTE FUNCTION ems.record_rows('users');

CREATE TRIGGER record_insert AFTER INSERT ON ems.memberships
REFERENCING NEW TABLE AS touched FOR EACH STATEMENT EXECUTE FUNCTION ems.record_rows('users');
CREATE TRIGGER record_delete AFTER DELETE ON ems.memberships
REFERENCING OLD TABLE AS touched FOR EACH STATEMENT EXECUTE FUNCTION ems.record_rows('users');
CREATE TRIGGER record_update AFTER UPDATE ON ems.memberships
FOR EACH STATEMENT EXECUTE FUNCTION ems.record_kind('everything');

CREATE TRIGGER record_update AFTER UPDATE ON ems.groups
FOR EACH ROW WHEN (OLD.name <> NEW.name) EXECUTE FUNCTION ems.record_kind('everything');

CREATE TRIGGER record_delete AFTER DELETE ON ems.sessions
REFERENCING OLD TABLE AS touched FOR EACH STATEMENT EXECUTE FUNCTION ems.record_rows('sessions');
-- A later last use is the one update that takes nothing away.
CREATE TRIGGER record_update AFTER UPDATE ON ems.sessions FOR EACH ROW
WHEN (
    NEW.last_used < OLD.last_used
    OR (OLD.token_hash, OLD.id, OLD.user_id, OLD.created) <> (NEW.token_hash, NEW.id, NEW.user_id, NEW.created)
)
EXECUTE FUNCTION ems.record_kind('everything');

CREATE TRIGGER record_any AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON ems.rules
FOR EACH STATEMENT EXECUTE FUNCTION ems.record_kind('rules');
CREATE TRIGGER record_any AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON ems.tenants
FOR EACH STATEMENT EXECUTE FUNCTION ems.record_kind('tenants');

-- Truncating users or groups has to truncate one of these as well.
CREATE TRIGGER record_truncate AFTER TRUNCATE ON ems.memberships
FOR EACH STATEMENT EXECUTE FUNCTION ems.record_kind('everything');
CREATE TRIGGER record_truncate AFTER TRUNCATE ON ems.sessions
FOR EACH STATEMENT EXECUTE FUNCTION ems.record_kind('everything');

-- A password that is changed in plain SQL ends the user's sessions too. The programs say that they see to this
-- themselves, since they spare the session that made the change, and a hash that is only upgraded ends none.
CREATE FUNCTION ems.end_sessions() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM ems.sessions WHERE user_id = NEW.id;
    RETURN NULL;
END $$;

CREATE TRIGGER end_sessions AFTER UPDATE ON ems.users FOR EACH ROW
WHEN (
    OLD.password_hash IS DISTINCT FROM NEW.password_hash
    AND current_setting('ems.ends_sessions_itself', true) IS DISTINCT FROM 'on'
)
EXECUTE FUNCTION ems.end_sessions();
