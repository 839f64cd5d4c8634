ALTER TABLE ems.sessions DROP COLUMN kind, DROP COLUMN login_method;
