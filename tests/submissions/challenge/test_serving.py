"""The real command: started, killed, started again and stopped."""

import random
import re
import socket
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from threading import Timer

import httpx
import pytest

from lesionbench.submissions.challenge.serving import recover
from lesionbench.submissions.challenge.state import ledger
from support.challenge import (
    MASKS_ONLY,
    NOTHING,
    Host,
    bearer,
    expected_dice,
    has_ended,
    mean_of,
    new_challenge,
    serving,
    settled,
    shifted_masks,
    stored,
    upload,
    wait_until,
    zipped,
)

# Uploads and scores one submission, and dies without any clean-up on reaching a function.
DIES_AT = """
import os, sys
from importlib import import_module
from pathlib import Path
from support.challenge import Host, open_challenge, shifted_masks, upload

folder, module, function = sys.argv[1:]
target = import_module(f"lesionbench.submissions.challenge.{module}")
*owners, name = function.split(".")
for owner in owners:
    target = getattr(target, owner)
host = Host(open_challenge(Path(folder)))
client = host.client("A")
setattr(target, name, lambda *_, **__: os._exit(9))
upload(client, shifted_masks(host.challenge, 1))
host.work()
"""


@pytest.fixture
def challenge(tmp_path):
    return new_challenge(tmp_path, MASKS_ONLY, ("per_day = 5", ""))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "function", "accepted"),
    [
        ("state.ledger", "insert", False),
        ("queue", "Queue.put", True),
        ("scoring.uploaded_masks", "write_volume", True),
        ("scoring.results", "flush", True),
        ("scoring.results", "_store_board", True),
        ("worker", "_log.info", True),
    ],
)
def test_death_at_each_step_leaves_one_score_or_no_trace(
    challenge, pytestconfig, module, function, accepted
):
    command = [sys.executable, "-c", DIES_AT, challenge.folder.path, module, function]
    assert subprocess.run(command, cwd=pytestconfig.rootpath / "tests").returncode == 9
    recover(challenge)
    host = Host(challenge)
    host.work()
    if not accepted:
        assert stored(challenge) == NOTHING
        return
    assert stored(challenge) == NOTHING | {"statuses": ["scored"], "uploads": 1, "runs": 1}
    board = host.client().get("/api/phases/validation/board").json()["standings"]
    (row,) = board["views"][0]["rows"]
    assert row["cells"][0]["mean"] == pytest.approx(expected_dice(challenge, 1))


@pytest.mark.slow
def test_kills_at_random_moments_lose_nothing_and_repeat_nothing(challenge, tmp_path):
    log, chance, team, accepted = tmp_path / "log", random.Random(0), bearer(challenge, "A"), {}
    for _ in range(4):
        with serving(challenge, log) as server, server.client(team) as client:
            first = upload(client, shifted_masks(challenge) | {f"{len(accepted)}.txt": b""})
            accepted[settled(client, first.json()["id"])["id"]] = 0
            killer = Timer(chance.uniform(0.1, 0.5), server.kill)
            killer.start()
            with suppress(httpx.TransportError):
                while True:
                    shift = 1 + len(accepted) % 2
                    accepted[upload(client, shifted_masks(challenge, shift)).json()["id"]] = shift
                    time.sleep(0.03)
            killer.join()
    with serving(challenge, log) as server, server.client(team) as client:
        for identifier, shift in accepted.items():
            assert mean_of(settled(client, identifier)) == pytest.approx(
                expected_dice(challenge, shift)
            )
        wait_until(lambda: set(stored(challenge)["statuses"]) == {"scored"})
        server.interrupt()
    count = len(ledger.find(challenge.database))
    assert stored(challenge) == {
        "statuses": ["scored"] * count,
        "uploads": count,
        "runs": count,
        "partial": 0,
    }
    assert max(Counter(re.findall(r"(\w+) of A is scored", log.read_text())).values()) == 1


@pytest.mark.slow
def test_a_worker_is_replaced_and_never_outlives_its_server(challenge, tmp_path):
    with serving(challenge, tmp_path / "log") as server:
        wait_until(server.workers)[0].kill()
        with server.client(bearer(challenge, "A")) as client:
            sent = upload(client, shifted_masks(challenge)).json()
            assert settled(client, sent["id"])["status"] == "scored"
        (worker,) = server.workers()
        server.process.kill()
        wait_until(lambda: has_ended(worker), seconds=20)


def test_serve_submit_and_ctrl_c(challenge, tmp_path, bench, monkeypatch):
    masks, log = tmp_path / "masks", tmp_path / "log"
    masks.mkdir()
    files = shifted_masks(challenge, 1)
    for name, content in files.items():
        (masks / name).write_bytes(content)
    (tmp_path / "part.zip").write_bytes(zipped(dict([files.popitem()])))
    token = bearer(challenge, "A")["Authorization"].split()[1]
    monkeypatch.setenv("LESIONBENCH_TOKEN", token)

    with serving(challenge, log) as server:
        assert server.url.startswith("http://127.0.0.1:")

        def submit(path, *options):
            return bench("challenge", "submit", path, "--server", server.url, *options)

        done = submit(masks, "--json")
        assert done.code == 0 and mean_of(done.json) == pytest.approx(expected_dice(challenge, 1))
        rejected = submit(tmp_path / "part.zip")
        assert rejected.code == 2 and "missing" in rejected.out
        assert "wrong or revoked" in submit(masks, "--token", "lb_wrong").err
        assert "Did you mean 'final'" in submit(masks, "--phase", "finale").err
        assert "already being served" in bench("challenge", "serve", challenge.folder.path).err

        with socket.create_connection(("127.0.0.1", int(server.url.rpartition(":")[2]))) as cut:
            cut.sendall(
                b"POST /api/phases/validation/submissions?name=a.zip HTTP/1.1\r\nHost: x\r\n"
                + f"Authorization: Bearer {token}\r\nContent-Length: 9000\r\n\r\nPK".encode()
            )
            wait_until(lambda: stored(challenge)["partial"])
        wait_until(lambda: not stored(challenge)["partial"])

        workers = server.workers()
        assert server.interrupt() == 0
        assert workers and all(map(has_ended, workers))
        assert "Traceback" not in log.read_text()
        assert "did not answer" in submit(masks).err
    assert stored(challenge)["statuses"] == ["scored", "rejected"]


def test_only_serving_needs_the_server_extra(challenge, tmp_path):
    without = (
        "import sys; sys.modules.update(fastapi=None, uvicorn=None, huey=None, anyio=None);"
        "from lesionbench.submissions.challenge import baselines, client, creation, export;"
        "from lesionbench.cli.main import main; main()"
    )
    command = [sys.executable, "-P", "-c", without, "challenge", "serve", challenge.folder.path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "[server]" in done.stderr
