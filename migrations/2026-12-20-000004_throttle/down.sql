DROP TABLE ems.known_addresses, ems.attempts;
