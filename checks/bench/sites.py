"""Sites with API tokens, beside a resource with sessions."""

import statistics
from dataclasses import replace

from load import Work, run
from parts import Bench
from servers import Ems
from table import row

# The target is closer than the noise of a few long rounds.
PAIRS = 61
SECONDS = 1

SITES = 1_000
CREDENTIALS = 100_000
SESSION_HEADER = "X-Embarcadero-Session-Token"


def sites_and_tokens(bench: Bench) -> None:
    small = server_with(bench, sites=1, credentials=1)
    compare("One site and one token", small, sites=1, credentials=1)
    small.process.stop()

    large = server_with(bench, SITES, CREDENTIALS)
    label = f"{SITES:,} sites and {CREDENTIALS:,} tokens in use"
    compare(f"{label}, all requests to one site", large, 1, CREDENTIALS)
    compare(f"{label}, each request to another site", large, SITES, CREDENTIALS)
    large.process.stop()


def server_with(bench: Bench, sites: int, credentials: int) -> Ems:
    """It has no keys, since only the resource would have to check them."""
    upstream = bench.nginx.upstream
    sections = "".join(
        f'sites.Site{number} = {{ url = "http://site{number}.test", upstream = "{upstream}" }}\n'
        for number in range(sites)
    )
    ems = Ems(bench.cleanup, bench.folder / f"sites{sites}", upstream, sections, has_keys=False)

    ems.sql(f"""
        DELETE FROM ems.sessions;
        INSERT INTO ems.users (id, tenant_id, name, name_key)
        SELECT md5(n::text)::uuid, t.id, 'user' || n, 'user' || n
            FROM ems.tenants t, generate_series(0, {credentials - 1}) n;
        INSERT INTO ems.memberships SELECT g.id, u.id, u.tenant_id
            FROM ems.groups g, ems.users u ON CONFLICT DO NOTHING;
        INSERT INTO ems.sessions (token_hash, user_id)
        SELECT sha256(lpad(to_hex(n), 32, '0')::bytea), md5(n::text)::uuid
            FROM generate_series(0, {credentials - 1}) n;
        INSERT INTO ems.tokens (token_hash, user_id, name, expires)
        SELECT sha256(('ems_' || lpad(to_hex(n), 32, '0'))::bytea), md5(n::text)::uuid,
               'bench', now() + interval '90 days'
            FROM generate_series(0, {credentials - 1}) n;
        INSERT INTO ems.rules SELECT 'site' || n, 'Site' || n, false, '{{}}', '{{staff}}'
            FROM generate_series(0, {sites - 1}) n;
        VACUUM ANALYZE; CHECKPOINT""")

    ems.restart()
    return ems


def rotating(work: Work, host: str, hosts: int, header: str, prefix: str, count: int) -> Work:
    """Each request takes the next host name and the next credential."""
    lua = f"""
    -- A round is too short to reach every credential, so each starts somewhere else.
    local number = os.time() % 1000 * 30011
    local head = "GET /orders/7 HTTP/1.1\\r\\nHost: {host}%d.test\\r\\n"
        .. "{header}: {prefix}%032x\\r\\n\\r\\n"
    function request()
      number = number + 1
      return string.format(head, number % {hosts}, number % {count})
    end"""
    return replace(work, lua=lua)


def compare(label: str, ems: Ems, sites: int, credentials: int) -> None:
    request = Work(ems.url)
    on_site = rotating(request, "site", sites, "Authorization", "Bearer ems_", credentials)
    on_resource = rotating(request, "api", sites, SESSION_HEADER, "", credentials)

    # To fill the cache.
    warm_up = 1 if credentials == 1 else 12
    run(on_site, warm_up)
    run(on_resource, warm_up)

    rates = []
    ratios = []
    for pair in range(PAIRS):
        # Each goes first in turn.
        order = (on_site, on_resource) if pair % 2 else (on_resource, on_site)
        rate_of = {work.lua: run(work, SECONDS).per_second for work in order}

        rates.append(rate_of[on_site.lua])
        ratios.append(rate_of[on_site.lua] / rate_of[on_resource.lua])

    low, ratio, high = statistics.quantiles(ratios)
    measured = (
        f"{statistics.median(rates):,.0f}/s, {ratio:.2f} × a resource with sessions "
        f"(quartiles {low:.2f} to {high:.2f})"
    )
    row(label, measured, "0.95 ×", ratio >= 0.95)
