-- The triggers go with their functions.
DROP FUNCTION ems.end_sessions, ems.record_rows, ems.record_kind, ems.number_change CASCADE;
DROP TABLE ems.servers, ems.changes, ems.head;
