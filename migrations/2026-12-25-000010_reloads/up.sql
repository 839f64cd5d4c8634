-- `emsctl reload` asks each server here, and reads its answer here. A server looks whenever it renews its lease, so this
-- needs no notification, which a pooler would drop.
CREATE TABLE ems.reloads (
    id       bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
    -- No foreign key, since its check would lock the row that the server must renew.
    server   uuid NOT NULL,
    -- A server that sees it later does nothing: the files may be half written by then.
    expires  timestamptz NOT NULL,
    -- NULL until the server has answered.
    reloaded boolean,
    -- Its errors if it has not reloaded, and else its warnings.
    messages text[] NOT NULL DEFAULT '{}'
);
