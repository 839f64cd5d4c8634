-- Both are null in a session that version 0.1 started, also while it runs beside a later one.
-- No CHECK lists their values, so that a new kind needs no migration.
ALTER TABLE ems.sessions
    -- Where the token works: 'api' or 'console'.
    ADD COLUMN kind text,
    -- How the user logged in: 'password', 'old_server', 'signup' or 'master_secret'.
    ADD COLUMN login_method text;
