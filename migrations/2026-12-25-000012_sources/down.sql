-- Nothing would check these users any more.
DELETE FROM ems.sessions WHERE user_id IN (SELECT user_id FROM ems.ties);
DELETE FROM ems.tokens WHERE user_id IN (SELECT user_id FROM ems.ties);
DELETE FROM ems.code_prompts WHERE user_id IN (SELECT user_id FROM ems.ties);

DROP FUNCTION ems.record_suspension, ems.refuse_password_of_tied_user, ems.clear_disabled_by_source CASCADE;
ALTER TABLE ems.sessions DROP COLUMN confirmed;
DROP INDEX ems.known_addresses_by_address;
DROP TABLE ems.ties, ems.rechecks, ems.spent_states;
