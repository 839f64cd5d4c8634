-- API tokens. They are not rows of ems.sessions, which version 0.1 deletes when they are idle.
-- As there, last_used has no index and pages keep spare room.
CREATE TABLE ems.tokens (
    token_hash bytea PRIMARY KEY CHECK (length(token_hash) = 32),
    id         uuid NOT NULL UNIQUE DEFAULT gen_random_uuid(),
    user_id    uuid NOT NULL REFERENCES ems.users ON DELETE CASCADE,
    name       text NOT NULL,
    -- The only rule keys that it may be used for. Empty: any.
    scope      text[] NOT NULL DEFAULT '{}' CHECK (array_position(scope, NULL) IS NULL AND array_ndims(scope) = 1),
    -- Made with the user's own password, and so perhaps by someone who stole that.
    self_made  boolean NOT NULL DEFAULT false,
    created    timestamptz NOT NULL DEFAULT now() CHECK (isfinite(created)),
    -- NULL: never.
    expires    timestamptz CHECK (isfinite(expires)),
    last_used  timestamptz CHECK (isfinite(last_used))
) WITH (fillfactor = 85);
CREATE INDEX tokens_by_user ON ems.tokens (user_id);

-- Servers cache tokens beside sessions, by their hashes, so the change has that kind.
CREATE FUNCTION ems.record_tokens() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    subjects bytea[] := ARRAY(SELECT token_hash FROM touched LIMIT 1001);
BEGIN
    IF cardinality(subjects) > 1000 THEN
        INSERT INTO ems.changes (kind) VALUES ('everything');
    ELSIF cardinality(subjects) > 0 THEN
        INSERT INTO ems.changes (kind, subjects) VALUES ('sessions', subjects);
    END IF;
    RETURN NULL;
END $$;

CREATE TRIGGER record_delete AFTER DELETE ON ems.tokens
REFERENCING OLD TABLE AS touched FOR EACH STATEMENT EXECUTE FUNCTION ems.record_tokens();
CREATE TRIGGER record_update AFTER UPDATE ON ems.tokens FOR EACH ROW
WHEN (
    (OLD.token_hash, OLD.id, OLD.user_id, OLD.name, OLD.scope, OLD.expires)
    IS DISTINCT FROM (NEW.token_hash, NEW.id, NEW.user_id, NEW.name, NEW.scope, NEW.expires)
)
EXECUTE FUNCTION ems.record_kind('everything');
CREATE TRIGGER record_truncate AFTER TRUNCATE ON ems.tokens
FOR EACH STATEMENT EXECUTE FUNCTION ems.record_kind('everything');

-- Like end_sessions, for a password that is changed in plain SQL.
CREATE FUNCTION ems.revoke_self_made_tokens() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM ems.tokens WHERE user_id = NEW.id AND self_made;
    RETURN NULL;
END $$;

CREATE TRIGGER revoke_self_made_tokens AFTER UPDATE ON ems.users FOR EACH ROW
WHEN (
    OLD.password_hash IS DISTINCT FROM NEW.password_hash
    AND current_setting('ems.ends_sessions_itself', true) IS DISTINCT FROM 'on'
)
EXECUTE FUNCTION ems.revoke_self_made_tokens();
