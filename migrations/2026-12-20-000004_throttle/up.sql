-- Failed logins, signups and wrong MasterSecrets, for as long as they count.
CREATE TABLE ems.attempts (
    id            uuid PRIMARY KEY,
    kind          text NOT NULL CHECK (kind IN ('login', 'signup', 'master')),
    -- An IPv4 address, or an IPv6 /64.
    address       text NOT NULL,
    -- For logins: a digest of the tenant and the folded name, which may be nobody's.
    name          bytea,
    at            timestamptz NOT NULL DEFAULT now(),
    -- While the password is being checked. If that never ends, the attempt is forgotten: nobody got an answer.
    pending_until timestamptz
);
CREATE INDEX attempts_by_address ON ems.attempts (address);
CREATE INDEX attempts_by_name ON ems.attempts (name);

-- Where users have logged in from. There, other people's failures do not lock them out.
CREATE TABLE ems.known_addresses (
    user_id    uuid NOT NULL REFERENCES ems.users ON DELETE CASCADE,
    address    text NOT NULL,
    last_login timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (user_id, address)
);
