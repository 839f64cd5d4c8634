-- What the last import from RAD Server saw. The next one applies only what differs from this, so changes made
-- here stand. A row outlives its user or group, which is how a deletion here is remembered.

CREATE TABLE ems.imported_users (
    tenant_id   uuid NOT NULL REFERENCES ems.tenants ON DELETE CASCADE,
    user_id     uuid NOT NULL,
    source_name text NOT NULL,
    fields      jsonb NOT NULL,
    -- Deleted on the old server.
    gone        boolean NOT NULL DEFAULT false,
    PRIMARY KEY (tenant_id, user_id)
);

CREATE TABLE ems.imported_groups (
    tenant_id   uuid NOT NULL REFERENCES ems.tenants ON DELETE CASCADE,
    group_id    uuid NOT NULL,
    source_name text NOT NULL,
    fields      jsonb NOT NULL,
    members     uuid[] NOT NULL,
    PRIMARY KEY (tenant_id, group_id)
);
