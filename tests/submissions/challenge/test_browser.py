"""A participant's whole path in Chromium, against the real server."""

import csv
import io
import shutil
import zipfile

import pytest
from filelock import FileLock

from lesionbench.submissions.challenge.state.teams import add_team, renew_token
from support.challenge import (
    MASKS_ONLY,
    expected_dice,
    new_challenge,
    serving,
    shifted_masks,
    upload,
    zipped,
)

sync_api = pytest.importorskip("playwright.sync_api", reason="needs Playwright")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH")

PHONE = {"width": 360, "height": 740}
TEAM = "<img src=x onerror=alert(1)>"
AS_DROPPED_FILE = """([name, bytes]) => {
    const transfer = new DataTransfer();
    transfer.items.add(new File([new Uint8Array(bytes)], name));
    return transfer;
}"""


@pytest.fixture
def page():
    """Fails the test on a script error, a dialog or a breach of the content security policy."""
    faults = []
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_page(viewport=PHONE)
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        yield page
    assert faults == []


def shows(page, selector, text):
    page.locator(selector, has_text=text).first.wait_for()
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def drop(page, phase, name, content):
    transfer = page.evaluate_handle(AS_DROPPED_FILE, [name, list(content)])
    page.dispatch_event(f"#{phase} .drop", "drop", {"dataTransfer": transfer})


def sign_in(page, token):
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Sign in").click()


def test_from_token_to_board(page, tmp_path):
    challenge = new_challenge(tmp_path, MASKS_ONLY)
    token, masks = add_team(challenge.database, TEAM), shifted_masks(challenge, 1)
    with serving(challenge, tmp_path / "log") as server:
        page.goto(server.url)
        page.get_by_role("link", name="Sign in to download").first.click()
        sign_in(page, "lb_wrong")
        shows(page, "[role=alert]", "wrong or revoked")
        sign_in(page, token)
        with page.expect_download() as download:
            page.get_by_role("link", name="Scans to segment").first.click()
        table = zipfile.ZipFile(download.value.path()).read("cases.csv").decode("utf-8-sig")
        assert [row["submit_as"] for row in csv.DictReader(io.StringIO(table))] == [
            f"{name}.gz" for name in masks
        ]

        page.get_by_role("link", name="Submit").click()
        shows(page, ".eyebrow", TEAM)
        drop(page, "validation", "mask.nii.gz", b"x")
        shows(page, "#validation [role=alert]", "ends in .zip")
        drop(page, "validation", "broken.zip", b"x")
        page.click("#validation button")
        shows(page, "#validation [role=alert]", "not a whole zip")
        drop(page, "validation", "<i>half.zip", zipped(dict(list(masks.items())[1:])))
        page.click("#validation button")
        shows(page, "#status", "rejected")
        shows(page, "h1", "<i>half.zip")
        shows(page, ".report li", "No mask in a readable format matches this case")

        page.get_by_role("link", name="Send it again").click()
        shows(page, "#validation", "5 submissions left")
        (tmp_path / "masks.zip").write_bytes(zipped(masks))
        page.set_input_files("#validation input", tmp_path / "masks.zip")
        slow = {"offline": False, "latency": 0, "downloadThroughput": -1, "uploadThroughput": 400}
        network = page.context.new_cdp_session(page)
        network.send("Network.enable")
        network.send("Network.emulateNetworkConditions", slow)
        page.click("#validation button")
        page.locator("#validation progress").wait_for()
        shows(page, "#status", "scored")
        network.detach()
        dice = f"{expected_dice(challenge, 1):.3f}"
        shows(page, ".scores", dice)
        page.get_by_role("link", name="See the board").click()
        shows(page, "tbody tr", TEAM)
        shows(page, "tbody tr", dice)

        page.get_by_role("link", name="Submit").click()
        shows(page, "tr:has(.counts)", dice)
        shows(page, "#validation .quota", "replaces masks.zip")
        drop(page, "final", "final.zip", zipped(shifted_masks(challenge, 1, "final")))
        page.click("#final button")
        shows(page, "#status", "received")
        assert page.locator(".scores").count() == 0

        page.get_by_role("button", name="Sign out").click()
        page.get_by_role("link", name="Sign in to download").first.wait_for()
        page.get_by_role("link", name="Submit").click()
        shows(page, "h1", "Sign in")


def test_the_quota_returns_without_a_reload_and_an_ended_session_has_a_link(page, tmp_path):
    challenge = new_challenge(tmp_path, MASKS_ONLY, ("per_day = 5", "per_day = 1"))
    token, no_worker = add_team(challenge.database, "A"), FileLock(challenge.folder.lock("files"))
    with no_worker, serving(challenge, tmp_path / "log") as server:
        with server.client({"Authorization": f"Bearer {token}"}) as client:
            upload(client, {"notes.txt": b""})
        page.goto(f"{server.url}/submissions")
        sign_in(page, token)
        shows(page, "#validation .quota", "has used its quota")
        no_worker.release()
        shows(page, "#validation .quota", "1 submission left")

        token = renew_token(challenge.database, "A")
        drop(page, "validation", "masks.zip", zipped(shifted_masks(challenge)))
        page.click("#validation button")
        page.get_by_role("link", name="Sign in again").click()
        shows(page, ".note", "Your session has ended")
        sign_in(page, token)
        shows(page, "h1", "Submit")
