DROP TABLE ems.imported_groups, ems.imported_users;
