"""`init`, challenge.toml, and the challenges that are refused."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import pytest

from lesionbench.errors import InputError
from lesionbench.submissions.challenge.config import read_config
from lesionbench.submissions.challenge.definition import open_challenge
from support.challenge import Host, edited, new_challenge, shifted_masks
from support.cohorts import write_cohort


def with_folds(challenge, **folds):
    document = json.loads(challenge.folder.split.read_text())
    document["folds"] = [
        {"name": name, "train": train.split(), "test": test.split()}
        for name, (train, test) in folds.items()
    ]
    challenge.folder.split.write_text(json.dumps(document))
    return open_challenge(challenge.folder.path)


def closing_at(challenge, text):
    lines = challenge.folder.config.read_text().splitlines()
    kept = [line for line in lines if not line.startswith("opens")]
    changed = [f"closes = {text}" if line.startswith("closes") else line for line in kept]
    challenge.folder.config.write_text("\n".join(changed))
    return read_config(challenge.folder).phases[0].closes


def test_init_parts_the_cohort_and_writes_one_database(bench, tmp_path):
    manifest = write_cohort(tmp_path / "cohort", per_study=4, side=16)
    done = bench("challenge", "init", tmp_path / "c", "--dataset", manifest, "--json")
    assert [(p["train"], p["test"]) for p in done.json["phases"]] == [(4, 2), (4, 2)]
    names = sorted(path.name for path in (tmp_path / "c").iterdir())
    assert names == ["challenge.sqlite", "challenge.toml", "split.json"]
    validation, final = open_challenge(tmp_path / "c").folds.values()
    assert len({*validation.train, *validation.test, *final.test}) == 8
    again = bench("challenge", "init", tmp_path / "c", "--dataset", manifest)
    assert again.code == 2 and "already holds files" in again.err


def test_a_held_out_study_is_shared_between_the_phases(tmp_path):
    validation, final = new_challenge(tmp_path, split="a:b").folds.values()
    assert validation.train == final.train == ("a0", "a1", "a2", "a3")
    assert sorted(validation.test + final.test) == ["b0", "b1", "b2", "b3"]


def test_a_challenge_moves_with_its_cohort(tmp_path):
    before = new_challenge(tmp_path / "here")
    (tmp_path / "here").rename(tmp_path / "there")
    assert open_challenge(tmp_path / "there" / "challenge").digests == before.digests


@pytest.mark.parametrize("split", ["cross-study", "kfold"])
def test_cross_validation_is_refused_and_leaves_nothing(tmp_path, split):
    with pytest.raises(InputError, match=r"download"):
        new_challenge(tmp_path, split=split)
    assert not (tmp_path / "challenge").exists()


def test_a_training_subject_of_one_phase_cannot_be_tested_in_another(challenge):
    with pytest.raises(InputError, match=r"final phase tests subjects.*a1"):
        with_folds(challenge, validation=("a0 a1", "b0"), final=("a0", "a1 b1"))


@pytest.mark.parametrize("tie", ["visit", "copy"])
def test_another_visit_or_a_copy_is_the_same_subject(challenge, tmp_path, tie):
    manifest = tmp_path / "cohort" / "manifest.csv"
    if tie == "visit":
        manifest.write_text(manifest.read_text().replace("b1,b1,", "b1,a1,"))
    else:
        shutil.copy(manifest.parent / "a1" / "t1.nii.gz", manifest.parent / "b1" / "t1.nii.gz")
    with pytest.raises(InputError, match=r"downloadable.*a1 in training and b1 in test"):
        with_folds(challenge, validation=("a0 a1", "b0"), final=("a0", "b1"))
    with pytest.raises(InputError, match=r"validation phase reveals.*b1"):
        with_folds(challenge, validation=("a0", "a1"), final=("a0", "b1"))


def test_what_was_downloaded_can_never_be_tested(challenge):
    challenge = with_folds(challenge, validation=("a0 a1", "b0"), final=("a0", "b1"))
    assert Host(challenge).client("A").get("/api/phases/validation/training.zip").is_success
    with pytest.raises(InputError, match=r"a1.*earlier split"):
        with_folds(challenge, validation=("a0", "b0"), final=("a0", "a1"))


def test_a_phase_with_scores_keeps_its_terms(challenge):
    challenge = edited(challenge, ('["dice", "hd95"]', '["dice"]'))
    host = Host(challenge)
    assert host.outcome(host.client("A"), shifted_masks(challenge))["status"] == "scored"
    edited(challenge, ('ranking = "rank-then-mean"', 'ranking = "mean-then-rank"'))
    with pytest.raises(InputError, match=r"already has scores.*convention"):
        edited(challenge, ('"medpy"', '"monai"'))
    with pytest.raises(InputError, match="no longer has the phase validation"):
        edited(challenge, ('"monai"', '"medpy"'), ('name = "validation"', 'name = "other"'))


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("format = 1", "format = 2", "format 2"),
        ("format = 1", "", "needs 'format'"),
        ("hidden = true", "hiden = true", "Did you mean 'hidden'"),
        ("hidden = true", "", "phases 2, hidden: This key is missing"),
        ("per_day = 5", "per_day = 0", "per_day: Input should be greater than 0"),
        ("per_day = 5", "per_day = true", "per_day"),
        ("masks_mb = 500", "masks_mb = nan", "masks_mb"),
        ('downloads = ["inputs"]', "downloads = []", "Nobody can make masks"),
        ('downloads = ["inputs"]', 'downloads = ["inputs", "masks"]', "'training' or 'inputs'"),
        ('name = "final"', 'name = "../x"', "addresses"),
        ('name = "final"', 'name = "Validation"', "same name"),
        ('fold = "final"', 'fold = "finale"', "Did you mean 'final'"),
        ('fold = "final"', 'fold = "validation"', "reveals"),
        ('"hd95"]', '"hd59"]', "Did you mean 'hd95'"),
        ('ranking = "rank-then-mean"', 'ranking = "best"', "Unknown ranking"),
        ('ranking = "rank-then-mean"', 'rank_by = "assd"', "Add that to metrics"),
        ('contract = "native"', 'contract = "brat"', "Did you mean 'brats'"),
        ("[limits]", "[limits", "not valid TOML"),
    ],
)
def test_mistakes_in_the_file_are_named(challenge, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        edited(challenge, (old, new))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_file_reads_the_same_as_windows_saves_it(challenge, encoding):
    clean = edited(challenge, ("Tiny", "Lésion")).config
    text = challenge.folder.config.read_text().replace("\n", "\r\n")
    challenge.folder.config.write_bytes(text.encode(encoding))
    assert read_config(challenge.folder) == clean


def test_dates_are_exact_or_refused(challenge):
    end_of_day = datetime(2030, 1, 31, 23, 59, 59, 999999, UTC)
    assert (
        closing_at(challenge, "2030-01-31") == closing_at(challenge, '"2030-01-31"') == end_of_day
    )
    assert closing_at(challenge, "2030-01-31T18:00:00+02:00") == datetime(
        2030, 1, 31, 16, tzinfo=UTC
    )
    for text, complaint in [
        ("2030-01-31T18:00:00", "no time zone"),
        ('"01/02/2030"', "not a date"),
    ]:
        with pytest.raises(InputError, match=complaint):
            closing_at(challenge, text)


def test_a_newer_damaged_or_missing_database_is_refused(challenge):
    database = challenge.folder.database
    with closing(sqlite3.connect(database)) as connection:
        connection.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="format 2"):
        open_challenge(challenge.folder.path)
    database.write_text("not a database, though long enough to be taken for one")
    with pytest.raises(InputError, match="cannot be read"):
        open_challenge(challenge.folder.path)
    database.unlink()
    with pytest.raises(InputError, match="is missing"):
        open_challenge(challenge.folder.path)


def test_a_narrowed_challenge_keeps_its_cases_when_it_moves(bench, tmp_path):
    manifest = write_cohort(tmp_path / "old/cohort", per_study=4, side=16)
    narrowing = "--where", "study=b", "--cases", "a0,b0,b1,b3"
    bench("challenge", "init", tmp_path / "old/c", "--dataset", manifest, *narrowing)
    moved = (tmp_path / "old").rename(tmp_path / "new")
    assert list(open_challenge(moved / "c").dataset.by_id) == ["b0", "b1", "b3"]


def test_a_task_is_stated_and_fixed_by_the_first_score(bench, tmp_path):
    manifest = write_cohort(tmp_path / "cohort", per_study=4, side=16)
    scoring = "--convention", "brats24", "--task", "MEN-RT", "--metrics", "dice"
    bench("challenge", "init", tmp_path / "c", "--dataset", manifest, *scoring)
    host = Host(challenge := open_challenge(tmp_path / "c"))
    assert challenge.options.task == "men-rt"
    assert "brats24 convention, task men-rt." in host.client().get("/").text
    assert host.outcome(host.client("A"), shifted_masks(challenge))["status"] == "scored"
    with pytest.raises(InputError, match=r"already has scores.*task"):
        edited(challenge, ('"men-rt"', '"met"'))


def test_terms_that_were_stored_without_a_task_still_hold(challenge):
    host = Host(challenge)
    host.outcome(host.client("A"), shifted_masks(challenge))
    with challenge.database.write() as connection:
        connection.execute("UPDATE terms SET document = json_remove(document, '$.task')")
    assert open_challenge(challenge.folder.path).options == challenge.options
