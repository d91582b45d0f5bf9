"""A challenge as format 1 stored it, on `write_cohort`'s phantoms. It must open in every release.

Its one team has the token `lb_stored`, took the training data, and sent the references moved by
one voxel.
"""

import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import lesionbench
from lesionbench.submissions.challenge.definition import open_challenge
from lesionbench.submissions.challenge.serving import recover
from support.challenge import Host, expected_dice, mean_of, shifted_masks, stored
from support.cohorts import write_cohort

STORED = Path(__file__).parent / "format-1" / "challenge"


@pytest.fixture
def challenge(tmp_path):
    write_cohort(tmp_path / "cohort", per_study=4, side=16)
    folder = shutil.copytree(STORED, tmp_path / "challenge")
    with closing(sqlite3.connect(folder / "challenge.sqlite")) as connection:
        connection.executescript((folder / "challenge.sql").read_text())
    return open_challenge(folder)


def board(host):
    standings = host.client().get("/api/phases/validation/board").json()["standings"]
    return [(row["name"], row["cells"][0]["mean"]) for row in standings["views"][0]["rows"]]


def test_a_stored_challenge_opens_whole(bench, challenge, tmp_path):
    recover(challenge)
    assert stored(challenge) == {"statuses": ["scored"], "uploads": 1, "runs": 1, "partial": 0}
    host, dice = Host(challenge), pytest.approx(expected_dice(challenge, 1))
    assert board(host) == [("Stored team", dice)]
    assert "0.775" in host.client().get("/board/validation").text

    answer = host.client().get("/api/submissions", headers={"Authorization": "Bearer lb_stored"})
    (submission,) = answer.json()["submissions"]
    assert mean_of(submission) == dice
    run = lesionbench.load_run(challenge.folder.run(submission["id"]))
    assert run.scores.set_index("case")["dice"].to_dict() == {"a0": 0.8, "b2": 0.75}

    export = ("challenge", "export", challenge.folder.path, "--phase", "validation")
    assert bench(*export, "--out", tmp_path / "site").code == 0
    assert "0.775" in (tmp_path / "site" / "table.md").read_text()


def test_a_new_submission_is_ranked_beside_the_stored_one(challenge):
    config = challenge.folder.config
    config.write_text(re.sub(r"(?m)^(opens|closes) = .*\n", "", config.read_text()))
    host = Host(open_challenge(challenge.folder.path))
    host.outcome(host.client("New team"), shifted_masks(challenge))
    assert board(host) == [("New team", 1), ("Stored team", pytest.approx(0.775))]
