DROP TABLE ems.audit;
