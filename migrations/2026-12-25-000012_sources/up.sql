-- Users who log in through a directory or an OpenID provider.

-- Each recheck updates "checked" in many rows. So it has no index, and pages keep room for a copy of each row.
CREATE TABLE ems.ties (
    user_id            uuid PRIMARY KEY,
    tenant_id          uuid NOT NULL,
    -- Its section, such as 'ldap.corp'.
    source             text NOT NULL,
    -- What gives the ids: a provider's issuer, or a directory's id attribute in lower case.
    issuer             text NOT NULL,
    external_id        text COLLATE "C" NOT NULL,
    -- The folded names of the groups that the source has given. They are taken away if their mapping goes.
    given_groups       text[] NOT NULL DEFAULT '{}' CHECK (array_position(given_groups, NULL) IS NULL),
    password_stamp     text,
    -- Only then may the source enable them again.
    disabled_by_source boolean NOT NULL DEFAULT false,
    tokens_suspended   boolean NOT NULL DEFAULT true,
    -- When the source was last asked and gave a complete answer.
    checked            timestamptz CHECK (isfinite(checked)),
    -- Encrypted under a key that is not in the database.
    refresh_token      bytea,
    -- When a server last took that token, and until when no other may.
    refreshed          timestamptz,
    refreshing_until   timestamptz,
    FOREIGN KEY (user_id, tenant_id) REFERENCES ems.users (id, tenant_id) ON DELETE CASCADE,
    UNIQUE (tenant_id, source, issuer, external_id)
) WITH (fillfactor = 50);

-- When a server last began to check a directory's users. NULL: any server may begin.
CREATE TABLE ems.rechecks (
    source text PRIMARY KEY,
    began  timestamptz
);

-- The states that have come back from a provider, for as long as they could come again.
CREATE TABLE ems.spent_states (
    state_hash bytea PRIMARY KEY CHECK (length(state_hash) = 32),
    expires    timestamptz NOT NULL
);

-- Before a source has said who is logging in, there is only the address to go by.
CREATE INDEX known_addresses_by_address ON ems.known_addresses (address);

-- When its user last proved at their provider that they are still at the keyboard.
ALTER TABLE ems.sessions ADD COLUMN confirmed timestamptz;

CREATE FUNCTION ems.record_suspension() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO ems.changes (kind, subjects) SELECT 'users', ARRAY[uuid_send(NEW.user_id)]
    WHERE EXISTS (SELECT FROM ems.tokens WHERE user_id = NEW.user_id);
    RETURN NULL;
END $$;

CREATE TRIGGER record_suspension AFTER UPDATE ON ems.ties FOR EACH ROW
WHEN (NEW.tokens_suspended AND NOT OLD.tokens_suspended) EXECUTE FUNCTION ems.record_suspension();

-- The next two are triggers, so that they also hold for plain SQL and for version 0.1.

CREATE FUNCTION ems.refuse_password_of_tied_user() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM ems.ties WHERE user_id = NEW.id) THEN
        RAISE 'this user logs in through a directory or a provider, and cannot have a password here';
    END IF;
    RETURN NEW;
END $$;

CREATE TRIGGER refuse_password_of_tied_user BEFORE UPDATE ON ems.users FOR EACH ROW
WHEN (OLD.password_hash IS NULL AND NEW.password_hash IS NOT NULL)
EXECUTE FUNCTION ems.refuse_password_of_tied_user();

-- A source that disables a user sets its mark after this.
CREATE FUNCTION ems.clear_disabled_by_source() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE ems.ties SET disabled_by_source = false WHERE user_id = NEW.id AND disabled_by_source;
    RETURN NULL;
END $$;

CREATE TRIGGER clear_disabled_by_source AFTER UPDATE ON ems.users FOR EACH ROW
WHEN (OLD.disabled <> NEW.disabled) EXECUTE FUNCTION ems.clear_disabled_by_source();
