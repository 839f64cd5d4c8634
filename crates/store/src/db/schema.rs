//! The tables as diesel knows them. A test holds this file against the migrated database.

diesel::table! {
    ems.attempts (id) {
        id -> Uuid,
        kind -> Text,
        address -> Text,
        name -> Nullable<Bytea>,
        at -> Timestamptz,
        pending_until -> Nullable<Timestamptz>,
    }
}

diesel::table! {
    ems.audit (id) {
        id -> Int8,
        at -> Timestamptz,
        tenant_id -> Nullable<Uuid>,
        actor_kind -> Text,
        actor_name -> Nullable<Text>,
        actor_id -> Nullable<Uuid>,
        address -> Nullable<Text>,
        action -> Text,
        subject -> Text,
        mentions -> Array<Text>,
        before -> Nullable<Jsonb>,
        after -> Nullable<Jsonb>,
        txid -> Int8,
    }
}

diesel::table! {
    ems.changes (id) {
        id -> Int8,
        revision -> Nullable<Int8>,
        previous_stamp -> Nullable<Uuid>,
        kind -> Text,
        subjects -> Array<Bytea>,
        at -> Timestamptz,
    }
}

diesel::table! {
    ems.code_prompts (token_hash) {
        token_hash -> Bytea,
        user_id -> Uuid,
        kind -> Text,
        login_method -> Nullable<Text>,
        new_secret -> Nullable<Bytea>,
        expires -> Timestamptz,
    }
}

diesel::table! {
    ems.graces (id) {
        id -> Uuid,
        host -> Text,
        address -> Text,
        version -> Text,
        configuration -> Text,
        started -> Timestamptz,
        revision -> Int8,
        lease_until -> Timestamptz,
        grace_until -> Timestamptz,
    }
}

diesel::table! {
    ems.groups (id) {
        id -> Uuid,
        position -> Int8,
        tenant_id -> Uuid,
        name -> Text,
        name_key -> Text,
        fields -> Jsonb,
        creator -> Uuid,
        created -> Timestamptz,
        updated -> Nullable<Timestamptz>,
    }
}

diesel::table! {
    ems.head (only_row) {
        only_row -> Bool,
        revision -> Int8,
        stamp -> Uuid,
    }
}

diesel::table! {
    ems.imported_groups (tenant_id, group_id) {
        tenant_id -> Uuid,
        group_id -> Uuid,
        source_name -> Text,
        fields -> Jsonb,
        members -> Array<Uuid>,
    }
}

diesel::table! {
    ems.imported_users (tenant_id, user_id) {
        tenant_id -> Uuid,
        user_id -> Uuid,
        source_name -> Text,
        fields -> Jsonb,
        gone -> Bool,
    }
}

diesel::table! {
    ems.known_addresses (user_id, address) {
        user_id -> Uuid,
        address -> Text,
        last_login -> Timestamptz,
    }
}

diesel::table! {
    ems.memberships (group_id, user_id) {
        group_id -> Uuid,
        user_id -> Uuid,
        tenant_id -> Uuid,
        expires -> Nullable<Timestamptz>,
    }
}

diesel::table! {
    ems.password_links (user_id) {
        user_id -> Uuid,
        token_hash -> Bytea,
        expires -> Timestamptz,
    }
}

diesel::table! {
    ems.rechecks (source) {
        source -> Text,
        began -> Nullable<Timestamptz>,
    }
}

diesel::table! {
    ems.recorded_policy (only_row) {
        only_row -> Bool,
        settings -> Jsonb,
        recorded -> Timestamptz,
    }
}

diesel::table! {
    ems.reloads (id) {
        id -> Int8,
        server -> Uuid,
        expires -> Timestamptz,
        reloaded -> Nullable<Bool>,
        messages -> Array<Text>,
    }
}

diesel::table! {
    ems.rules (key_folded) {
        key_folded -> Text,
        key -> Text,
        public -> Bool,
        users -> Array<Text>,
        groups -> Array<Text>,
    }
}

diesel::table! {
    ems.second_factors (user_id) {
        user_id -> Uuid,
        secret -> Bytea,
        last_step -> Int8,
        recovery_codes -> Array<Bytea>,
        created -> Timestamptz,
        wrong_codes -> Int4,
        wait_until -> Nullable<Timestamptz>,
    }
}

diesel::table! {
    ems.servers (id) {
        id -> Uuid,
        host -> Text,
        address -> Text,
        version -> Text,
        configuration -> Text,
        started -> Timestamptz,
        revision -> Int8,
        lease_until -> Timestamptz,
    }
}

diesel::table! {
    ems.sessions (token_hash) {
        token_hash -> Bytea,
        id -> Uuid,
        user_id -> Uuid,
        created -> Timestamptz,
        last_used -> Timestamptz,
        kind -> Nullable<Text>,
        login_method -> Nullable<Text>,
        browser -> Nullable<Bytea>,
        has_second_factor -> Bool,
        confirmed -> Nullable<Timestamptz>,
    }
}

diesel::table! {
    ems.signin_codes (code_hash) {
        code_hash -> Bytea,
        session_hash -> Bytea,
        site -> Text,
        nonce_hash -> Bytea,
        expires -> Timestamptz,
    }
}

diesel::table! {
    ems.site_cookies (token_hash) {
        token_hash -> Bytea,
        session_hash -> Bytea,
        site -> Text,
        created -> Timestamptz,
    }
}

diesel::table! {
    ems.spent_states (state_hash) {
        state_hash -> Bytea,
        expires -> Timestamptz,
    }
}

diesel::table! {
    ems.tenants (id) {
        id -> Uuid,
        name -> Text,
        name_key -> Text,
        secret_hash -> Nullable<Bytea>,
        disabled -> Bool,
        created -> Timestamptz,
    }
}

diesel::table! {
    ems.ties (user_id) {
        user_id -> Uuid,
        tenant_id -> Uuid,
        source -> Text,
        issuer -> Text,
        external_id -> Text,
        given_groups -> Array<Text>,
        password_stamp -> Nullable<Text>,
        disabled_by_source -> Bool,
        tokens_suspended -> Bool,
        checked -> Nullable<Timestamptz>,
        refresh_token -> Nullable<Bytea>,
        refreshed -> Nullable<Timestamptz>,
        refreshing_until -> Nullable<Timestamptz>,
    }
}

diesel::table! {
    ems.tokens (token_hash) {
        token_hash -> Bytea,
        id -> Uuid,
        user_id -> Uuid,
        name -> Text,
        scope -> Array<Text>,
        self_made -> Bool,
        created -> Timestamptz,
        expires -> Nullable<Timestamptz>,
        last_used -> Nullable<Timestamptz>,
    }
}

diesel::table! {
    ems.users (id) {
        id -> Uuid,
        position -> Int8,
        tenant_id -> Uuid,
        name -> Text,
        name_key -> Text,
        password_hash -> Nullable<Text>,
        disabled -> Bool,
        fields -> Jsonb,
        creator -> Uuid,
        created -> Timestamptz,
        updated -> Nullable<Timestamptz>,
    }
}

diesel::joinable!(code_prompts -> users (user_id));
diesel::joinable!(known_addresses -> users (user_id));
diesel::joinable!(memberships -> groups (group_id));
diesel::joinable!(memberships -> users (user_id));
diesel::joinable!(password_links -> users (user_id));
diesel::joinable!(second_factors -> users (user_id));
diesel::joinable!(sessions -> users (user_id));
diesel::joinable!(ties -> users (user_id));
diesel::joinable!(tokens -> users (user_id));
diesel::allow_tables_to_appear_in_same_query!(
    code_prompts,
    groups,
    imported_users,
    known_addresses,
    memberships,
    password_links,
    second_factors,
    sessions,
    tenants,
    ties,
    tokens,
    users
);
