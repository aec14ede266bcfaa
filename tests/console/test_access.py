"""Who gets into the console, with an identity provider of the tests' own on loopback."""

import json
import socket
import ssl
from contextlib import contextmanager
from dataclasses import replace

import httpx2
import pytest
from authlib.integrations.starlette_client import StarletteOAuth2App
from oidc_provider_mock import User, run_server_in_thread
from playwright.sync_api import expect

from seamwatch import BranchStatus, InputError, read_case
from seamwatch.wire.tls import SERVICE_NAME, Credentials
from seamwatch_services.console import login
from seamwatch_services.console.service import require_safe, serving_console
from seamwatch_services.runtime.settings import LoginSettings, Settings, WebSettings
from tests.support.certificates import Certificates
from tests.support.system import complete, eventually, refusal

OWN = {"x-seamwatch": "1"}
GROUPS = {
    "two": ["staff", "seamwatch:utility:2"],
    "overseer": ["seamwatch:coordinator:RC"],
    "stranger": ["staff"],
    "greedy": ["seamwatch:utility:1", "seamwatch:utility:2"],
    "machine": ["seamwatch:service:topology"],
}


@pytest.fixture(scope="module")
def case39(system):
    grid = read_case("case39")
    names = [
        f"SECRET {number}" if number in (5, 6, 10) else f"Town {number}"
        for number in grid.buses.number
    ]
    with system.client("test") as client:
        client.load_case(replace(grid, buses=replace(grid.buses, name=names)))
        yield client, complete(client, client.report(BranchStatus("5-6", False))).revision


@contextmanager
def console(system, login_settings=None):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    web = WebSettings(login_settings and f"http://{address}", login=login_settings)
    with serving_console(address, Settings(system.addresses, web=web)):
        yield f"http://{address}"


@pytest.fixture(scope="module")
def guarded(system, case39):
    users = [User(sub=name, claims={"groups": groups}) for name, groups in GROUPS.items()]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")
        patch.setenv("no_proxy", "*")
        with run_server_in_thread(user_claims=users) as provider:
            issuer = f"http://localhost:{provider.server_port}"
            with console(
                system, LoginSettings(issuer, "seamwatch", "a secret of the tests")
            ) as url:
                yield url


@contextmanager
def visitor(url, user=None):
    with httpx2.Client(base_url=url, trust_env=False, timeout=60) as web:
        if user:
            form = web.get("/login").headers["location"]
            web.done = web.get(web.post(form, data={"sub": user}).headers["location"])
        yield web


def first_events(web):
    heard = {}
    with web.stream("GET", "/api/live") as feed:
        lines = feed.iter_lines()
        for line in lines:
            if line.startswith("event: "):
                heard[line[7:]] = json.loads(next(lines)[6:])
            if {"state", "briefing", "alarms", "timeline", "pmus"} <= set(heard):
                return heard
    raise AssertionError(f"the feed ended after {list(heard)}")


def test_without_a_login_every_route_with_data_is_closed(guarded):
    with visitor(guarded) as web:
        for path in (
            "reader",
            "live",
            "chart?model=1",
            "view?revision=1",
            "timeline?before=9",
            "traces",
        ):
            assert web.get(f"/api/{path}").status_code == 401
        for path in ("what-if", "acknowledge", "review"):
            assert web.post(f"/api/{path}", json={}, headers=OWN).status_code == 401
        assert web.get("/login/done?code=x&state=y").status_code == 403
        web.cookies.set("seamwatch", "eyJyZWFkZXIiOiAxfQ==.a.b")
        assert web.get("/api/reader").status_code == 401


@pytest.mark.parametrize("user", ["stranger", "greedy", "machine"])
def test_a_person_needs_exactly_one_role(guarded, user):
    with visitor(guarded, user) as web:
        assert (web.done.status_code, web.get("/api/reader").status_code) == (403, 401)
        assert "exactly one" in web.done.text


def test_each_reader_gets_what_the_sharing_rules_allow_and_acts_in_their_own_name(guarded, case39):
    client, revision = case39

    def everything(web):
        asked = [f"chart?model={revision.model_revision}", f"view?revision={revision.number}"]
        supposed = web.post("/api/what-if", json={"branch": "2-3"}, headers=OWN)
        answers = [supposed, *(web.get(f"/api/{path}") for path in asked)]
        assert [each.status_code for each in answers] == [200] * 3
        return json.dumps(first_events(web)) + "".join(each.text for each in answers)

    with visitor(guarded, "overseer") as whole, visitor(guarded, "two") as part:
        assert all(word in everything(whole) for word in ("SECRET", "5-6-1", "$/h"))
        assert not any(word in everything(part) for word in ("SECRET", "5-6-1", "$/h"))
        assert "Town 25" in everything(part)
        assert part.post("/api/what-if", json={"branch": "6-7"}, headers=OWN).status_code == 403
        assert part.post(
            "/api/acknowledge", json={"alarm": client.alarms()[0].id}, headers=OWN
        ).is_success
        assert [(e.source, e.act) for e in client.audit(party="2")][:2] == [
            ("2/two", "acknowledge"),
            ("2/two", "refused"),
        ]
        part.post("/logout", json={}, headers=OWN)
        assert part.get("/api/reader").status_code == 401


def test_a_session_that_ends_loses_its_open_feed(guarded, monkeypatch):
    monkeypatch.setattr(login, "_SESSION_SECONDS", 2)
    with visitor(guarded, "two") as web:
        assert "event: beat" in web.get("/api/live").text
        assert web.get("/api/live").status_code == 401


def test_a_session_can_be_ended_singly_and_a_copy_of_its_cookie_with_it(guarded, case39):
    with visitor(guarded, "two") as one, visitor(guarded, "two") as other, visitor(guarded) as copy:
        copy.cookies = one.cookies
        assert one.post("/logout", headers=OWN, json={}).status_code == 200
        assert [web.get("/api/reader").status_code for web in (copy, other)] == [401, 200]
        case39[0].log_out("2/two")
        other.get("/api/live")  # which ends with its session
        assert other.get("/api/reader").status_code == 401
    with visitor(guarded, "two") as again:
        assert again.get("/api/reader").status_code == 200


def test_groups_that_only_the_userinfo_endpoint_has_are_used(guarded, monkeypatch):
    parse = StarletteOAuth2App.parse_id_token

    async def without_groups(*given, **options):
        return {k: v for k, v in (await parse(*given, **options)).items() if k != "groups"}

    monkeypatch.setattr(StarletteOAuth2App, "parse_id_token", without_groups)
    with visitor(guarded, "two") as web:
        assert web.get("/api/reader").json()["name"] == "2"


def test_a_shared_link_survives_the_login(guarded, page):
    page.goto(f"{guarded}/#tab=action")
    page.get_by_role("button", name="two").click()
    expect(page.locator("#reader")).to_contain_text("two, for Region 2", timeout=60_000)
    expect(page.locator("#panel")).to_contain_text("only your share", timeout=60_000)


def test_forged_requests_and_foreign_hosts_are_turned_away(system, case39, guarded):
    with console(system) as url, visitor(url) as web, visitor(guarded) as other:
        for host in ("grid.example", "127.0.0.1.grid.example", "localhost.grid.example:80", ""):
            assert web.get("/", headers={"host": host}).status_code == 421
        assert other.get("/", headers={"host": "localhost"}).status_code == 421
        body = {"alarm": case39[0].alarms()[0].id}
        for headers in (
            {},
            {**OWN, "origin": "http://grid.example"},
            {**OWN, "origin": "null"},
            {**OWN, "origin": "http://127.0.0.1:1"},
            {**OWN, "sec-fetch-site": "same-site"},
        ):
            assert web.post("/api/acknowledge", json=body, headers=headers).status_code == 403
        assert web.get("/api/live", headers={"sec-fetch-site": "cross-site"}).status_code == 403
        assert not list(case39[0].audit(party="console"))
        assert web.post("/api/acknowledge", json=body, headers={**OWN, "origin": url}).is_success
        assert "frame-ancestors 'none'" in web.get("/").headers["content-security-policy"]


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [
        ("view?revision=x", None, 400),
        ("view?revision=999999", None, 404),
        ("traces?time=2026-01-01T00:00:00", None, 400),
        ("traces?time=2026-01-01T00:00:00Z", None, 404),
        ("what-if", "[", 400),
        ("what-if", '{"branch": "\\ud800"}', 400),
        ("what-if", '{"branch": "98-99"}', 404),
        ("review", '{"branch": "2-3"}', 400),
    ],
)
def test_a_bad_request_gets_its_reason(guarded, path, body, status):
    with visitor(guarded, "overseer") as web:
        answer = web.request("POST" if body else "GET", f"/api/{path}", content=body, headers=OWN)
    assert (answer.status_code, bool(answer.json()["error"])) == (status, True), answer.text


def test_beyond_loopback_it_needs_a_login_and_both_kinds_of_tls(tmp_path):
    certs = Certificates(tmp_path, ["1"])
    own, party = (Credentials.read(certs[name]) for name in ("console", "1"))
    oidc = LoginSettings("https://id.example", "seamwatch", "secret")
    web = WebSettings("https://grid.example", tmp_path, oidc)
    require_safe("0.0.0.0", Settings({}, tls=own, web=web))
    require_safe("127.0.0.1", Settings({}, tls=party))
    for host, tls, faulty in [
        ("0.0.0.0", party, replace(web, login=None)),
        ("127.0.0.1", None, replace(web, login=None)),
        ("0.0.0.0", None, web),
        ("0.0.0.0", party, web),
        ("0.0.0.0", own, replace(web, https=None)),
        ("0.0.0.0", own, replace(web, public_url="http://grid.example")),
        ("0.0.0.0", own, replace(web, login=replace(oidc, issuer="http://id.example"))),
        ("127.0.0.1", own, WebSettings()),
    ]:
        with pytest.raises(InputError):
            require_safe(host, Settings({}, tls=tls, web=faulty))
    assert "needs a login" in refusal("serve", "console", "--listen", "192.0.2.1:7606")
    assert "SECRET" in refusal("serve", "console", "--oidc-issuer", "https://id.example")


def test_it_serves_https(system, tmp_path):
    folder = Certificates(tmp_path, [])["console"]
    with serving_console(
        "127.0.0.1:0", Settings(system.addresses, web=WebSettings(https=folder))
    ) as address:
        trust = ssl.create_default_context(cafile=folder / "ca.crt")
        with httpx2.Client(verify=trust, trust_env=False) as web:
            assert web.get(
                f"https://{address}", extensions={"sni_hostname": SERVICE_NAME}
            ).is_success


def test_its_https_certificate_is_replaced_without_a_restart(system, tmp_path, monkeypatch):
    monkeypatch.setattr("seamwatch_services.console.service._REREAD_SECONDS", 0.05)
    certs = Certificates(tmp_path, [])
    folder = certs["console"]
    trust = ssl.create_default_context(cafile=folder / "ca.crt")

    def is_served():
        host, port = address.split(":")
        with (
            socket.create_connection((host, int(port))) as plain,
            trust.wrap_socket(plain, server_hostname=SERVICE_NAME) as link,
        ):
            return link.getpeercert(True) == ssl.PEM_cert_to_DER_cert(expected)

    settings = Settings(system.addresses, web=WebSettings(https=folder))
    with serving_console("127.0.0.1:0", settings) as address:
        expected = first = (folder / "tls.crt").read_text()
        assert is_served()
        certs.issue("service", "console")
        expected = (folder / "tls.crt").read_text()
        assert expected != first
        eventually(is_served)
