DROP TABLE ems.signin_codes, ems.site_cookies;
DROP FUNCTION ems.delete_site_cookies, ems.record_site_cookies CASCADE;
ALTER TABLE ems.sessions DROP COLUMN browser;
