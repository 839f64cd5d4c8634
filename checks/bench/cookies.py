"""A site with a browser's cookie, beside proxies that check nothing."""

from dataclasses import replace

from load import Work, rates, run
from parts import Bench
from servers import Ems, Process, free_address
from table import figure, ratio_row

SMALL = "/plain/small"
LARGE = "/plain/large"

COOKIE = "0" * 32
ORIGIN = "https://site.test"
HEADERS = {"Host": "site.test", "Cookie": f"__Host-ems_site={COOKIE}"}


def site_with_cookie(bench: Bench) -> None:
    nginx = bench.nginx
    ems = server_with_site(bench)
    caddy, caddy_url = start_caddy(bench)
    traefik, traefik_url = start_traefik(bench)

    urls = [ems.url, nginx.url, caddy_url, traefik_url]
    ours, of_nginx, of_caddy, of_traefik = rates(*(Work(url + SMALL, HEADERS) for url in urls))
    ratio_row("A site with a cookie", ours, "plain `proxy_pass`", of_nginx, 0.9)
    ratio_row("A site with a cookie", ours, "Caddy", of_caddy, 2.5)
    ratio_row("A site with a cookie", ours, "Traefik", of_traefik, 2.5)
    caddy.stop()
    traefik.stop()

    for name, process, url in [("ems", ems.process, ems.url), ("nginx", nginx.process, nginx.url)]:
        processor_time(f"Processor time of one such request in {name}", process, url)

    large = [Work(url + LARGE, HEADERS) for url in [ems.url, nginx.url]]
    compare("The same with replies of 1 MiB", *large)

    secure, secure_url = start_with_tls(bench, ems)
    small = [Work(url + SMALL, HEADERS) for url in [secure_url, nginx.secure_url]]
    compare("The same over HTTPS", *small)
    large = [replace(work, url=work.url.replace(SMALL, LARGE)) for work in small]
    compare("The same over HTTPS, with replies of 1 MiB", *large)

    secure.stop()
    ems.process.stop()


def compare(label: str, through_ems: Work, through_nginx: Work) -> None:
    ours, theirs = rates(through_ems, through_nginx)
    ratio_row(label, ours, "plain `proxy_pass`", theirs, 1.0)


def processor_time(label: str, process: Process, url: str) -> None:
    seconds = 10
    before = process.processor_seconds()
    requests = run(Work(url + SMALL, HEADERS), seconds).per_second * seconds
    after = process.processor_seconds()

    user, kernel = (
        (end - start) / requests * 1e6 for start, end in zip(before, after, strict=True)
    )
    figure(label, f"{user:.1f} µs in user space, {kernel:.1f} µs in the kernel")


def server_with_site(bench: Bench) -> Ems:
    upstream = bench.nginx.upstream
    toml = f"sites.Site = {{ url = '{ORIGIN}', upstream = '{upstream}' }}"
    ems = Ems(bench.cleanup, bench.folder / "cookies", upstream, toml)

    ems.ctl("group grant staff Site")
    ems.sql(f"""
        INSERT INTO ems.site_cookies (token_hash, session_hash, site)
        SELECT sha256('site {COOKIE}{ORIGIN}'), token_hash, '{ORIGIN}' FROM ems.sessions""")
    return ems


def start_with_tls(bench: Bench, ems: Ems) -> tuple[Process, str]:
    tls = bench.nginx.tls
    layer = ems.folder / "tls.toml"
    layer.write_text(f"server = {{ tls_cert = '{tls.certificate}', tls_key = '{tls.key}' }}")
    return ems.start("--config", str(layer), scheme="https")


def start_caddy(bench: Bench) -> tuple[Process, str]:
    address = free_address()
    _, port = address.split(":")

    config = bench.folder / "Caddyfile"
    config.write_text(f"""{{
            admin off
            auto_https off
        }}
        http://:{port} {{
            bind 127.0.0.1
            reverse_proxy {bench.nginx.upstream} {{
                transport http {{
                    keepalive_idle_conns_per_host 128
                }}
            }}
        }}""")

    # Caddy keeps files in the home folder.
    command = ["env", f"HOME={bench.folder}", "caddy", "run", "--config", str(config)]
    url = f"http://{address}"
    return Process(bench.cleanup, command, bench.folder / "caddy.log", url), url


def start_traefik(bench: Bench) -> tuple[Process, str]:
    address = free_address()

    config = bench.folder / "traefik-routes.toml"
    config.write_text(f"""
        http.routers.all = {{ rule = "PathPrefix(`/`)", service = "back" }}
        http.services.back.loadBalancer.servers = [{{ url = "{bench.nginx.upstream}" }}]""")

    command = [
        "traefik",
        f"--entrypoints.web.address={address}",
        f"--providers.file.filename={config}",
        "--global.checknewversion=false",
    ]
    url = f"http://{address}"
    return Process(bench.cleanup, command, bench.folder / "traefik.log", url), url
