-- Each name_key is its name folded by the programs, because lower() depends on the locale.

CREATE TABLE ems.tenants (
    id          uuid PRIMARY KEY,
    name        text NOT NULL,
    name_key    text COLLATE "C" NOT NULL CONSTRAINT tenants_name_unique UNIQUE,
    secret_hash bytea CHECK (length(secret_hash) = 32),
    disabled    boolean NOT NULL DEFAULT false,
    created     timestamptz NOT NULL DEFAULT now()
);

INSERT INTO ems.tenants (id, name, name_key)
VALUES ('00000000-0000-0000-0000-000000000001', 'default', 'default');

CREATE TABLE ems.users (
    id            uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    -- The order of creation. It keeps paging stable, which times that can tie would not.
    position      bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    tenant_id     uuid NOT NULL REFERENCES ems.tenants ON DELETE CASCADE,
    name          text NOT NULL,
    name_key      text COLLATE "C" NOT NULL,
    -- NULL: this user cannot log in yet.
    password_hash text CHECK (password_hash ~ '^\$2[abxy]\$\d\d\$' AND length(password_hash) = 60),
    disabled      boolean NOT NULL DEFAULT false,
    fields        jsonb NOT NULL DEFAULT '{}' CHECK (jsonb_typeof(fields) = 'object'),
    -- No reference: a creator may be deleted, or be no user at all.
    creator       uuid NOT NULL DEFAULT '00000000-0000-0000-0000-000000000001',
    created       timestamptz(3) NOT NULL DEFAULT now(),
    updated       timestamptz(3),
    CONSTRAINT users_name_unique UNIQUE (tenant_id, name_key),
    UNIQUE (tenant_id, position),
    UNIQUE (id, tenant_id)
);

CREATE TABLE ems.groups (
    id        uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    position  bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    tenant_id uuid NOT NULL REFERENCES ems.tenants ON DELETE CASCADE,
    name      text NOT NULL,
    name_key  text COLLATE "C" NOT NULL,
    fields    jsonb NOT NULL DEFAULT '{}' CHECK (jsonb_typeof(fields) = 'object'),
    creator   uuid NOT NULL DEFAULT '00000000-0000-0000-0000-000000000001',
    created   timestamptz(3) NOT NULL DEFAULT now(),
    updated   timestamptz(3),
    CONSTRAINT groups_name_unique UNIQUE (tenant_id, name_key),
    UNIQUE (tenant_id, position),
    UNIQUE (id, tenant_id)
);

-- Both references include the tenant, so no membership can reach across two.
CREATE TABLE ems.memberships (
    group_id  uuid NOT NULL,
    user_id   uuid NOT NULL,
    tenant_id uuid NOT NULL,
    PRIMARY KEY (group_id, user_id),
    FOREIGN KEY (group_id, tenant_id) REFERENCES ems.groups (id, tenant_id) ON DELETE CASCADE,
    FOREIGN KEY (user_id, tenant_id) REFERENCES ems.users (id, tenant_id) ON DELETE CASCADE
);
CREATE INDEX memberships_by_user ON ems.memberships (user_id);

-- last_used has no index, and pages keep spare room, so that its constant updates touch no index.
CREATE TABLE ems.sessions (
    token_hash bytea PRIMARY KEY CHECK (length(token_hash) = 32),
    id         uuid NOT NULL UNIQUE DEFAULT gen_random_uuid(),
    user_id    uuid NOT NULL REFERENCES ems.users ON DELETE CASCADE,
    created    timestamptz NOT NULL DEFAULT now(),
    last_used  timestamptz NOT NULL DEFAULT now()
) WITH (fillfactor = 85);
CREATE INDEX sessions_by_user ON ems.sessions (user_id);

CREATE TABLE ems.rules (
    key_folded text COLLATE "C" PRIMARY KEY,
    key        text NOT NULL,
    public     boolean NOT NULL DEFAULT false,
    users      text[] NOT NULL DEFAULT '{}' CHECK (array_position(users, NULL) IS NULL),
    groups     text[] NOT NULL DEFAULT '{}' CHECK (array_position(groups, NULL) IS NULL)
);

-- The policy settings of the server that last read its configuration, for emsctl.
CREATE TABLE ems.recorded_policy (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    settings jsonb NOT NULL,
    recorded timestamptz NOT NULL DEFAULT now()
);
