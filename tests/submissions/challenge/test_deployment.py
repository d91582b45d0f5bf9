"""The manual's own nginx configuration, and its commands for backup and restore."""

import json
import os
import re
import shutil
import socket
import ssl
import subprocess
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from lesionbench.api.challenge import close_challenge, publish_challenge
from lesionbench.submissions.challenge.definition import open_challenge
from lesionbench.submissions.challenge.state.teams import add_team
from support.challenge import (
    BENCH,
    MASKS_ONLY,
    bearer,
    expected_dice,
    mean_of,
    new_challenge,
    serving,
    settled,
    shifted_masks,
    upload,
    wait_until,
    zipped,
)

pytestmark = pytest.mark.slow

MANUAL = Path(__file__).parents[3] / "docs/how-to/organisers.md"
TEMPORARY = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


def blocks_under(heading):
    section = MANUAL.read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)


def program(name):
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    return shutil.which(name, path=path) or pytest.skip(f"needs {name} on the PATH")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def behind_nginx(url, folder):
    """The manual's block, with only its addresses and its certificate's folder changed."""
    request = "req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -keyout privkey.pem "
    request += "-out fullchain.pem -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [program("openssl"), *request.split()], cwd=folder, check=True, capture_output=True
    )
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (block,) = blocks_under("TLS behind a proxy")
    for old, new in (
        ("listen 443", f"listen 127.0.0.1:{port}"),
        ("/etc/ssl/challenge", str(folder)),
        ("http://127.0.0.1:8000", url),
    ):
        assert old in block
        block = block.replace(old, new)
    paths = "".join(f"{name}_temp_path {folder / name};" for name in TEMPORARY)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/nginx.pid; events {{}}\n"
        f"http {{ access_log off; {paths}\n{block}}}"
    )
    command = [program("nginx"), "-e", "stderr", "-p", folder, "-c", folder / "nginx.conf"]
    with subprocess.Popen(command) as nginx:
        try:
            wait_until(lambda: nginx.poll() is not None or is_listening(port))
            assert nginx.poll() is None
            yield f"https://127.0.0.1:{port}"
        finally:
            nginx.terminate()


def test_a_team_takes_part_through_the_manuals_proxy(tmp_path):
    program("nginx")
    edits = (MASKS_ONLY, ("per_day = 5", "per_day = 1"), ("masks_mb = 500", "masks_mb = 4"))
    challenge, certificate = new_challenge(tmp_path, *edits), tmp_path / "fullchain.pem"
    token = add_team(challenge.database, "A")
    # More than the 1 MB that nginx takes by default.
    content = zipped(shifted_masks(challenge, 1) | {"notes.txt": os.urandom(2_000_000)})
    with serving(challenge, tmp_path / "log") as server, behind_nginx(server.url, tmp_path) as url:
        trust = ssl.create_default_context(cafile=certificate)
        options = {"headers": {"Origin": url}, "timeout": 120, "trust_env": False}
        with httpx.Client(base_url=url, verify=trust, **options) as browser:
            signed_in = browser.post("/login", data={"token": token})
            assert "Secure" in signed_in.headers["set-cookie"]
            assert signed_in.headers["location"] == "/submissions"
            assert browser.get("/submissions/").headers["location"] == f"{url}/submissions"
            whole = browser.get(inputs := "/api/phases/validation/inputs.zip").content
            assert browser.get(inputs, headers={"Range": "bytes=100-"}).content == whole[100:]
            assert "limit of 4 MB" in upload(browser, content * 3).json()["error"]
            sent = settled(browser, upload(browser, content).json()["id"])
            assert mean_of(sent) == pytest.approx(expected_dice(challenge, 1))
            assert "used its quota" in upload(browser, content + content[: 10**6]).json()["error"]

        # The same file, with the quota spent.
        (tmp_path / "masks.zip").write_bytes(content)
        arguments = ["submit", tmp_path / "masks.zip", "--server", url, "--token", token, "--json"]
        environment = os.environ | {"SSL_CERT_FILE": str(certificate)}
        answer = subprocess.check_output([*BENCH, "challenge", *arguments], env=environment)
        assert json.loads(answer)["id"] == sent["id"]


def test_a_backup_of_a_running_server_restores_whole(tmp_path):
    program("sqlite3"), program("rsync")
    backup, restore = blocks_under("Backup")
    folder = new_challenge(tmp_path, MASKS_ONLY).folder.path.rename(tmp_path / "stroke")
    challenge = open_challenge(folder)
    team = bearer(challenge, "A")
    with serving(challenge, tmp_path / "log") as server, server.client(team) as client:
        settled(client, upload(client, shifted_masks(challenge, 2, "final"), "final").json()["id"])
        close_challenge(folder, "final")
        publish_challenge(folder, "final")
        final = client.get("/api/phases/final/board").json()
        under_way = upload(client, shifted_masks(challenge, 1)).json()["id"]
        subprocess.run(["sh", "-ec", backup], cwd=tmp_path, check=True)
    (folder / "challenge.sqlite").write_bytes(b"damaged")
    subprocess.run(["sh", "-ec", restore], cwd=tmp_path, check=True)

    with serving(challenge, tmp_path / "log") as server, server.client(team) as client:
        assert mean_of(settled(client, under_way)) == pytest.approx(expected_dice(challenge, 1))
        assert client.get("/api/phases/final/board").json() == final
        assert final["standings"]["views"][0]["rows"][0]["name"] == "A"
        assert len(client.get("/api/submissions").json()["submissions"]) == 2
