-- A copy of the row in ems.servers, for each server that has database.outage_grace. It is a table of its own, because
-- version 0.1 deletes a server's row 10 minutes after its lease, and a grace can be longer.
CREATE TABLE ems.graces (
    id            uuid PRIMARY KEY,
    host          text NOT NULL,
    address       text NOT NULL,
    version       text NOT NULL,
    configuration text NOT NULL,
    started       timestamptz NOT NULL,
    revision      bigint NOT NULL,
    lease_until   timestamptz NOT NULL,
    -- If it gets no further lease, it may answer from memory until then.
    grace_until   timestamptz NOT NULL
) WITH (fillfactor = 10);

-- Where version 0.1 made the schema with standard_conforming_strings off, this check lost its backslashes and refuses
-- every hash.
DO $$ BEGIN
    IF EXISTS (
        SELECT FROM pg_constraint
        WHERE conrelid = 'ems.users'::regclass AND conname = 'users_password_hash_check'
        AND strpos(pg_get_constraintdef(oid), '^$2[abxy]$dd$') > 0
    ) THEN
        ALTER TABLE ems.users
            DROP CONSTRAINT users_password_hash_check,
            ADD CONSTRAINT users_password_hash_check
                CHECK (password_hash ~ '^\$2[abxy]\$\d\d\$' AND length(password_hash) = 60);
    END IF;
END $$;
