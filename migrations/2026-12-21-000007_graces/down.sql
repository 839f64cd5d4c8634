DROP TABLE ems.graces;
