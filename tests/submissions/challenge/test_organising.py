"""Baselines on the board, withdrawing a submission, and the exported site."""

import csv

import pytest

from lesionbench.benchmark.runs.store import load_run
from support.challenge import NOTHING, expected_dice, shifted_masks, stored, upload
from support.cohorts import write_cohort


def board_names(host):
    board = host.client().get("/api/phases/validation/board").json()["standings"]
    return [row["name"] for row in board["views"][0]["rows"]] if board else []


def threshold_run(bench, manifest, split, out):
    done = bench(
        "run", "--method", "threshold", "--dataset", manifest, "--split", split, "--out", out
    )
    assert done.code == 0, done.err
    return out


@pytest.mark.slow
def test_a_baseline_is_entered_only_if_it_trained_as_participants_do(bench, host, tmp_path):
    folder, manifest = host.challenge.folder, tmp_path / "cohort" / "manifest.csv"
    unfair = threshold_run(bench, manifest, "kfold", tmp_path / "unfair")
    assert "not training data" in bench("challenge", "enter", folder.path, unfair).err
    other = write_cohort(tmp_path / "other", per_study=4, side=16, seed=1)
    foreign = threshold_run(bench, other, "a:b", tmp_path / "foreign")
    assert "another data set" in bench("challenge", "enter", folder.path, foreign).err
    clicked = tmp_path / "clicked"
    arguments = ("--dataset", manifest, "--split", folder.split, "--out", clicked)
    assert bench("run", "--method", "clusterize", *arguments).code == 0
    assert "had prompts" in bench("challenge", "enter", folder.path, clicked).err
    assert stored(host.challenge) == NOTHING

    fair = threshold_run(bench, manifest, folder.split, tmp_path / "fair")
    host.client("Taken")
    assert bench("challenge", "enter", folder.path, fair, "--name", "taken").code == 2
    entered = bench("challenge", "enter", folder.path, fair, "--json").json["entered"]
    assert board_names(host) == ["threshold (baseline)"]
    original = load_run(fair).scores.set_index("case")["dice"]
    for each in entered:
        scores = load_run(folder.run(each["id"])).scores.set_index("case")["dice"]
        assert tuple(scores.index) == host.challenge.folds[each["phase"]].test
        assert list(scores) == list(original[scores.index])
    assert len(entered) == 2


def test_a_withdrawn_submission_leaves_the_board_and_returns_its_quota(bench, host):
    client, folder = host.client("A"), host.challenge.folder.path
    sent = host.outcome(client, shifted_masks(host.challenge))
    assert board_names(host) == ["A"]
    assert (
        bench("challenge", "withdraw", folder, sent["id"], "--reason", "Drawn by hand.").code == 0
    )
    view = client.get(f"/api/submissions/{sent['id']}").json()
    assert (view["status"], view["scores"]) == ("rejected", []) and "Drawn by hand." in view[
        "message"
    ]
    assert board_names(host) == []
    assert client.get("/api/challenge").json()["phases"][0]["submissions_left"] == 5
    assert bench("challenge", "withdraw", folder, "nothing").code == 2


def test_the_final_board_exports_whole_and_with_nothing_private(bench, host, tmp_path):
    challenge, site = host.challenge, tmp_path / "site"
    export = ("challenge", "export", challenge.folder.path, "--out", site)
    assert "no scored submission" in bench(*export).err
    host.outcome(host.client("<script>x</script>"), shifted_masks(challenge, 2, "final"), "final")
    upload(host.client("=SUM(A1)"), shifted_masks(challenge, 1, "final"), "final")
    assert "would leave out" in bench(*export).err and not site.exists()

    host.work()
    assert bench(*export).code == 0
    with (site / "table.csv").open(encoding="utf-8-sig") as table:
        first, second = csv.DictReader(table)
    assert first["entry"].endswith("=SUM(A1)") and not first["entry"].startswith("=")
    assert [float(row["dice"]) for row in (first, second)] == pytest.approx(
        [expected_dice(challenge, shift, "final") for shift in (1, 2)]
    )
    page = (site / "index.html").read_text()
    assert "&lt;script&gt;x" in page and "Provisional" in page
    files = {path.relative_to(site).as_posix() for path in site.rglob("[!.]*.*")}
    assert files == {"index.html", "table.csv", "table.md", "table.tex"} | {
        "assets/site.css",
        "assets/site.js",
    }
    assert all(str(tmp_path) not in (site / file).read_text() for file in files)
