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
    after      jsonb,
    -- Lets a reader follow the trail without missing an entry that commits late.
    txid       bigint NOT NULL DEFAULT pg_current_xact_id()::text::bigint
);
CREATE INDEX audit_by_time ON ems.audit (at);
CREATE INDEX audit_by_transaction ON ems.audit (txid);
CREATE INDEX audit_of_logins ON ems.audit (action, at) WHERE action LIKE 'login.%' OR action LIKE 'session.%';
