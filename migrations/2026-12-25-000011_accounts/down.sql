-- Without their column, these would last for ever.
DELETE FROM ems.memberships WHERE expires IS NOT NULL;
ALTER TABLE ems.memberships DROP COLUMN expires;

DROP FUNCTION ems.void_links_and_prompts, ems.require_second_factor, ems.record_session CASCADE;
DROP TABLE ems.second_factors, ems.code_prompts, ems.password_links;
ALTER TABLE ems.sessions DROP COLUMN has_second_factor;

-- The entries stay. Under their own kind, a backup of 0.1 would not restore.
UPDATE ems.audit SET actor_kind = 'emsctl', actor_name = 'server' WHERE actor_kind = 'server';
ALTER TABLE ems.audit
    DROP CONSTRAINT audit_actor_kind_check,
    ADD CONSTRAINT audit_actor_kind_check CHECK (actor_kind IN ('user', 'anonymous', 'master', 'emsctl'));
