-- The same for the sessions of one browser. It has several if tabs signed in at the same moment.
ALTER TABLE ems.sessions ADD COLUMN browser bytea;
CREATE INDEX sessions_by_browser ON ems.sessions (browser) WHERE browser IS NOT NULL;

-- Neither table has a reference to ems.sessions, so that TRUNCATE ems.sessions works as before.
-- A row whose session is gone opens nothing.

-- The codes that take a signed-in browser back to a site.
CREATE TABLE ems.signin_codes (
    code_hash    bytea PRIMARY KEY CHECK (length(code_hash) = 32),
    session_hash bytea NOT NULL,
    -- The site's origin, and the SHA-256 of the nonce in the browser's cookie there.
    site         text NOT NULL,
    nonce_hash   bytea NOT NULL CHECK (length(nonce_hash) = 32),
    expires      timestamptz NOT NULL
);

-- Each stands for a session on one site. The site's origin is a part of the hash.
CREATE TABLE ems.site_cookies (
    token_hash   bytea PRIMARY KEY CHECK (length(token_hash) = 32),
    session_hash bytea NOT NULL,
    site         text NOT NULL,
    created      timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX site_cookies_by_session ON ems.site_cookies (session_hash, site, created);

CREATE FUNCTION ems.delete_site_cookies() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        DELETE FROM ems.site_cookies;
    ELSE
        DELETE FROM ems.site_cookies WHERE session_hash = ANY (ARRAY(SELECT token_hash FROM touched));
    END IF;
    RETURN NULL;
END $$;

CREATE TRIGGER delete_site_cookies AFTER DELETE ON ems.sessions
REFERENCING OLD TABLE AS touched FOR EACH STATEMENT EXECUTE FUNCTION ems.delete_site_cookies();
CREATE TRIGGER truncate_site_cookies AFTER TRUNCATE ON ems.sessions
FOR EACH STATEMENT EXECUTE FUNCTION ems.delete_site_cookies();

-- A cookie that goes with its session needs no record, since servers look at the session too.
CREATE FUNCTION ems.record_site_cookies() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    subjects bytea[] := ARRAY(
        SELECT touched.token_hash FROM touched
        JOIN ems.sessions ON sessions.token_hash = touched.session_hash LIMIT 1001);
BEGIN
    IF cardinality(subjects) > 1000 THEN
        INSERT INTO ems.changes (kind) VALUES ('everything');
    ELSIF cardinality(subjects) > 0 THEN
        INSERT INTO ems.changes (kind, subjects) VALUES ('sessions', subjects);
    END IF;
    RETURN NULL;
END $$;

CREATE TRIGGER record_delete AFTER DELETE ON ems.site_cookies
REFERENCING OLD TABLE AS touched FOR EACH STATEMENT EXECUTE FUNCTION ems.record_site_cookies();
CREATE TRIGGER record_other AFTER UPDATE OR TRUNCATE ON ems.site_cookies
FOR EACH STATEMENT EXECUTE FUNCTION ems.record_kind('everything');
