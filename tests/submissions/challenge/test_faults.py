"""A full disk and a changed data set: an error, no half-written state, and nothing lost."""

import errno
import os
import shutil
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest

from lesionbench.errors import InputError
from lesionbench.submissions.challenge import intake
from lesionbench.submissions.challenge.definition import open_challenge
from lesionbench.submissions.challenge.scoring import evaluation, results, uploaded_masks
from lesionbench.submissions.challenge.serving import recover
from lesionbench.submissions.challenge.state import ledger
from lesionbench.submissions.challenge.state.database import Database
from lesionbench.submissions.challenge.state.disk import disk_full
from support.challenge import (
    NOTHING,
    Host,
    edited,
    expected_dice,
    mean_of,
    new_challenge,
    shifted_masks,
    stored,
    upload,
)
from support.cohorts import save, write_cohort

WAITING = NOTHING | {"statuses": ["queued"], "uploads": 1}
SCORED = NOTHING | {"statuses": ["scored"], "uploads": 1, "runs": 1}


def no_space(*_, **__):
    raise disk_full("/somewhere/private")


def assert_scored(host, client, identifier):
    host.work()
    submission = client.get(f"/api/submissions/{identifier}").json()
    assert mean_of(submission) == pytest.approx(expected_dice(host.challenge, 1))
    assert stored(host.challenge) == SCORED


@pytest.mark.parametrize(
    "step", [(intake, "require_room"), (intake, "flush"), (ledger, "insert")], ids=lambda s: s[1]
)
def test_a_disk_that_fills_during_an_upload(host, monkeypatch, step):
    monkeypatch.setattr(*step, no_space)
    response = upload(host.client("A"), shifted_masks(host.challenge))
    assert response.status_code == 507 and "private" not in response.text
    assert stored(host.challenge) == NOTHING


def test_sqlite_reports_a_full_disk_as_any_file_does(challenge):
    database = Database(challenge.folder.database)
    with pytest.raises(OSError) as failure, database.write() as connection:
        connection.execute("PRAGMA max_page_count = 1")
        connection.execute("INSERT INTO released VALUES (?)", ("x" * 100_000,))
    assert failure.value.errno == errno.ENOSPC


@pytest.mark.parametrize(
    "step",
    [
        (evaluation, "require_room"),
        (uploaded_masks, "write_volume"),
        (results, "flush"),
        (results, "_store_board"),
    ],
    ids=lambda step: step[1],
)
def test_a_disk_that_fills_during_scoring(host, monkeypatch, step):
    client = host.client("A")
    sent = upload(client, shifted_masks(host.challenge, 1)).json()
    with monkeypatch.context() as patch:
        patch.setattr(*step, no_space)
        host.work()
    assert stored(host.challenge) == WAITING
    assert_scored(host, client, sent["id"])


@contextmanager
def filled(disk):
    with pytest.raises(OSError), (disk / "filler").open("wb", buffering=0) as file:
        while True:
            file.write(bytes(4096))
    yield
    (disk / "filler").unlink()


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    command = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk]
    if os.geteuid() or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("needs the right to mount a small file system")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_disk_that_really_is_full(small_disk, tmp_path):
    manifest = write_cohort(tmp_path / "cohort", per_study=4, side=16)
    host = Host(
        new_challenge(small_disk, ("[limits]", "[limits]\nkeep_free_mb = 0.01"), manifest=manifest)
    )
    client, masks = host.client("A"), shifted_masks(host.challenge, 1)
    host.work()
    with filled(small_disk):
        assert upload(client, masks).status_code == 507
        assert client.get("/board/validation").is_success
    assert stored(host.challenge) == NOTHING
    sent = upload(client, masks).json()
    with filled(small_disk):
        host.work()
    assert stored(host.challenge) == WAITING
    assert_scored(host, client, sent["id"])


@pytest.mark.parametrize("name", ["mask.nii.gz", "t1.nii.gz"])
def test_a_changed_cohort_holds_scoring_until_it_is_restored(host, tmp_path, bench, name):
    challenge, client = host.challenge, host.client("A")
    host.outcome(host.client("B"), shifted_masks(challenge))
    sent = upload(client, shifted_masks(challenge, 1)).json()
    expected, case = expected_dice(challenge, 1), challenge.folds["validation"].test[0]
    file = tmp_path / "cohort" / case / name
    shutil.copy(file, tmp_path / name)
    save(file, np.ones((16, 16, 16), np.uint8), np.diag([2.0, 2, 2, 1]))

    with pytest.raises(InputError, match=f"data set has changed.*{case}"):
        evaluation.evaluate(challenge, ledger.find(challenge.database)[1])
    with pytest.raises(InputError, match=case):
        open_challenge(challenge.folder.path)
    host.work()
    told = client.get(f"/api/submissions/{sent['id']}")
    assert told.json()["status"] == "held" and str(tmp_path) not in told.text
    listed = bench("challenge", "status", challenge.folder.path, "--json").json["submissions"]
    assert case in listed[1]["fault"]

    shutil.copy(tmp_path / name, file)
    recover(challenge)
    host.work()
    assert mean_of(client.get(f"/api/submissions/{sent['id']}").json()) == pytest.approx(expected)


def test_an_upload_that_kills_the_worker_does_not_block_the_rest(host, monkeypatch):
    class Killed(BaseException):
        pass

    def evaluate(challenge, submission):
        if submission.team_name == "Deadly":
            raise Killed
        return real(challenge, submission)

    real = evaluation.evaluate
    monkeypatch.setattr(evaluation, "evaluate", evaluate)
    for team in ("Deadly", "Next"):
        upload(host.client(team), shifted_masks(host.challenge))
    for _ in range(3):
        with pytest.raises(Killed):
            host.work()
    host.work()
    assert stored(host.challenge)["statuses"] == ["held", "scored"]


def test_uploads_stop_while_scoring_still_has_room(challenge):
    free_mb = shutil.disk_usage(challenge.folder.path).free / 1e6
    host = Host(edited(challenge, ("[limits]", f"[limits]\nkeep_free_mb = {2 * free_mb}")))
    assert upload(host.client("A"), shifted_masks(challenge)).status_code == 507


def test_the_board_answers_while_the_database_is_locked(host):
    host.outcome(host.client("A"), shifted_masks(host.challenge))
    before = host.client().get("/board/validation").text
    with host.challenge.database.read() as writer:
        writer.execute("BEGIN EXCLUSIVE")
        assert host.client().get("/board/validation").text == before
    assert "<table" in before
