-- Second factors, password links and memberships that expire.

-- Whether a code was shown for it.
ALTER TABLE ems.sessions ADD COLUMN has_second_factor boolean NOT NULL DEFAULT false;

-- NULL: never. A row past its time counts for nothing, and stays only until its end has been audited.
ALTER TABLE ems.memberships ADD COLUMN expires timestamptz(3) CHECK (isfinite(expires));
CREATE INDEX memberships_by_expiry ON ems.memberships (expires) WHERE expires IS NOT NULL;

-- 'server' is the actor of such an end. NOT VALID spares reading the whole trail, which met a stricter check.
ALTER TABLE ems.audit
    DROP CONSTRAINT audit_actor_kind_check,
    ADD CONSTRAINT audit_actor_kind_check
        CHECK (actor_kind IN ('user', 'anonymous', 'master', 'emsctl', 'server')) NOT VALID;

CREATE TABLE ems.second_factors (
    user_id        uuid PRIMARY KEY REFERENCES ems.users ON DELETE CASCADE,
    -- Encrypted under a key that is not in the database.
    secret         bytea NOT NULL,
    -- The 30-second step of the last code that was accepted.
    last_step      bigint NOT NULL,
    -- The hashes of those that are not spent.
    recovery_codes bytea[] NOT NULL CHECK (array_position(recovery_codes, NULL) IS NULL),
    created        timestamptz NOT NULL DEFAULT now() CHECK (isfinite(created)),
    -- Since the last right one.
    wrong_codes    integer NOT NULL DEFAULT 0,
    wait_until     timestamptz CHECK (isfinite(wait_until))
);

-- A page has taken a right password, and now asks for a code.
CREATE TABLE ems.code_prompts (
    token_hash   bytea PRIMARY KEY CHECK (length(token_hash) = 32),
    user_id      uuid NOT NULL REFERENCES ems.users ON DELETE CASCADE,
    -- The kind of session that the code starts, or 'account' for a user who has one.
    kind         text NOT NULL,
    login_method text,
    -- Encrypted. It is set if the code is the first of a new factor.
    new_secret   bytea,
    expires      timestamptz NOT NULL
);
CREATE INDEX code_prompts_by_user ON ems.code_prompts (user_id);

CREATE TABLE ems.password_links (
    user_id    uuid PRIMARY KEY REFERENCES ems.users ON DELETE CASCADE,
    token_hash bytea NOT NULL UNIQUE CHECK (length(token_hash) = 32),
    expires    timestamptz NOT NULL CHECK (isfinite(expires))
);

-- In a trigger, so that it also holds for plain SQL and for version 0.1. A login that only strengthens a hash says so.
CREATE FUNCTION ems.void_links_and_prompts() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM ems.password_links WHERE user_id = NEW.id;
    DELETE FROM ems.code_prompts WHERE user_id = NEW.id;
    RETURN NULL;
END $$;

CREATE TRIGGER void_links_and_prompts AFTER UPDATE ON ems.users FOR EACH ROW
WHEN (
    OLD.disabled <> NEW.disabled
    OR OLD.password_hash IS DISTINCT FROM NEW.password_hash
    AND current_setting('ems.keeps_the_password', true) IS DISTINCT FROM 'on'
)
EXECUTE FUNCTION ems.void_links_and_prompts();

-- Nobody enrols while a server of 0.1 holds a lease. But one that was only cut off can come back, and asks for no code.
CREATE FUNCTION ems.require_second_factor() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM ems.second_factors WHERE user_id = NEW.user_id) THEN
        RAISE 'this user has a second factor, which this server does not know; upgrade it';
    END IF;
    RETURN NEW;
END $$;

CREATE TRIGGER require_second_factor BEFORE INSERT ON ems.sessions FOR EACH ROW
WHEN (NOT NEW.has_second_factor) EXECUTE FUNCTION ems.require_second_factor();

CREATE FUNCTION ems.record_session() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO ems.changes (kind, subjects) VALUES ('sessions', ARRAY[OLD.token_hash]);
    RETURN NULL;
END $$;

CREATE TRIGGER record_second_factor AFTER UPDATE ON ems.sessions FOR EACH ROW
WHEN (OLD.has_second_factor <> NEW.has_second_factor) EXECUTE FUNCTION ems.record_session();
