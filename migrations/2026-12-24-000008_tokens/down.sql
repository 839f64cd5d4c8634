DROP TABLE ems.tokens;
DROP FUNCTION ems.record_tokens, ems.revoke_self_made_tokens CASCADE;
