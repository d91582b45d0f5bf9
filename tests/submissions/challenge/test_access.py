"""Teams, tokens and browser sessions."""

from datetime import timedelta

import pytest

from lesionbench.submissions.challenge.state import teams
from support.challenge import NOTHING, shifted_masks, stored, upload

OWN_PAGE = {"Sec-Fetch-Site": "same-origin", "Origin": "http://testserver"}


def signed_in(host, token):
    browser = host.client()
    assert browser.post("/login", data={"token": token}, headers=OWN_PAGE).status_code == 303
    return browser


def team_behind(client, token=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return client.get("/api/challenge", headers=headers).json().get("team")


def test_tokens_are_added_revoked_and_renewed_while_serving(bench, host):
    folder, name = host.challenge.folder.path, "O'Brien; DROP TABLE teams"
    token = bench("challenge", "team", "add", folder, name).out.strip()
    browser = signed_in(host, f" {token}\n")
    assert team_behind(host.client(), token) == team_behind(browser) == name

    assert bench("challenge", "team", "revoke", folder, name).code == 0
    listed = bench("challenge", "team", "list", folder, "--json").json
    assert listed["teams"] == [{"team": name, "revoked": True}]
    renewed = bench("challenge", "team", "token", folder, name, "--json").json["token"]
    assert team_behind(host.client(), renewed) == name
    assert team_behind(host.client(), token) is team_behind(browser) is None


def test_no_secret_is_stored(host):
    token = teams.add_team(host.challenge.database, "A")
    (session,) = signed_in(host, token).cookies.values()
    files = [path for path in host.challenge.folder.path.rglob("*") if path.is_file()]
    content = b"".join(path.read_bytes() for path in files)
    assert token[3:].encode() not in content and session.encode() not in content


@pytest.mark.parametrize(
    "name",
    ["", " ", "x" * 61, "two\nlines", "\x1b[2J", "ALPHA ", "al\u200bpha", "U-Net (baseline)"],
)
def test_unfit_or_taken_names_are_refused(bench, challenge, name):
    teams.add_team(challenge.database, "Alpha")
    assert bench("challenge", "team", "add", challenge.folder.path, name).code == 2
    assert len(teams.list_teams(challenge.database)) == 1


def test_the_cookie_is_guarded_and_ends(host, monkeypatch):
    token = teams.add_team(host.challenge.database, "A")
    cookie = (
        host.client().post("https://testserver/login", data={"token": token}).headers["set-cookie"]
    )
    assert all(flag in cookie for flag in ("HttpOnly", "SameSite=lax", "Secure"))
    assert host.client().post("/login", data={"token": "lb_wrong"}).status_code == 401
    assert host.client().post("/login", data={"token": "x" * 5000}).status_code == 413

    browser, copy = signed_in(host, token), host.client()
    copy.cookies.update(browser.cookies)
    assert team_behind(copy) == "A"
    browser.post("/logout", headers=OWN_PAGE)
    assert team_behind(copy) is None

    browser, later = signed_in(host, token), teams.now() + timedelta(days=8)
    monkeypatch.setattr(teams, "now", lambda: later)
    assert team_behind(browser) is None


@pytest.mark.parametrize(
    "headers",
    [
        {"Sec-Fetch-Site": "cross-site", "Origin": "http://other.test"},
        {"Sec-Fetch-Site": "same-site", "Origin": "http://testserver:9"},
        {"Origin": "http://testserver.other.test"},
        {"Origin": "null"},
        {},
    ],
)
def test_another_site_cannot_post_with_the_session(host, headers):
    token = teams.add_team(host.challenge.database, "A")
    browser, masks = signed_in(host, token), shifted_masks(host.challenge)
    assert upload(browser, masks, headers=headers).status_code == 403
    assert browser.post("/logout", headers=headers).status_code == 403
    assert browser.post("/login", data={"token": token}, headers=headers).status_code == 403
    assert stored(host.challenge) == NOTHING
    assert upload(browser, masks, headers={"Origin": "http://testserver"}).status_code == 202
