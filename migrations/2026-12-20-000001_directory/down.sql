DROP TABLE ems.recorded_policy, ems.rules, ems.sessions, ems.memberships, ems.groups, ems.users, ems.tenants;
