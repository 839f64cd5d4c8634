-- No references: an entry outlives whatever it is about.
CREATE TABLE ems.audit (
    id         bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
    at         timestamptz NOT NULL,
    -- NULL for rules, which all tenants share.
    tenant_id  uuid,
    actor_kind text NOT NULL CHECK (actor_kind IN ('user', 'anonymous', 'master', 'emsctl')),
    actor_name text,
    actor_id   uuid,
    address    text,
    action     text NOT NULL,
    subject    text NOT NULL,
    -- What a search finds this entry by: 'user:<id>', 'user:<folded name>', 'group:<folded name>', 'rule:<folded key>'.
    mentions   text[] NOT NULL,
    before     jsonb,
    after      jsonb
);
CREATE INDEX audit_by_time ON ems.audit (at);
