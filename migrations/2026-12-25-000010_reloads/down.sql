DROP TABLE ems.reloads;
