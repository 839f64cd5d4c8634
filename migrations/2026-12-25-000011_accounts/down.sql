-- Without their column, these would last for ever.
DELETE FROM ems.memberships WHERE expires IS NOT NULL;
ALTER TABLE ems.memberships DROP COLUMN expires;

DROP FUNCTION ems.void_links_and_prompts, ems.require_second_factor, ems.record_session CASCADE;
DROP TABLE ems.second_factors, ems.code_prompts, ems.password_links;
ALTER TABLE ems.sessions DROP COLUMN has_second_factor;

-- The actor 'server' stays allowed, since the audit trail keeps its entries.
