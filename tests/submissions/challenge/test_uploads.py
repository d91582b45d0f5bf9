"""Limits, quotas, and the report on a zip of masks."""

import io
import re
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from threading import Barrier

import nibabel as nib
import numpy as np
import pytest

from lesionbench.benchmark.runs.store import load_run
from lesionbench.datasets.loading import load_dataset
from lesionbench.submissions.challenge import intake
from lesionbench.submissions.challenge.web import api
from support.challenge import (
    NOTHING,
    Host,
    edited,
    expected_dice,
    mean_of,
    nifti,
    shifted_masks,
    stored,
    upload,
    zipped,
)

AFFINE = np.diag([2.0, 2.0, 2.0, 1.0])


def left(client):
    return client.get("/api/challenge").json()["phases"][0]["submissions_left"]


def travel(monkeypatch, **span):
    moment = intake.now() + timedelta(**span)
    for module in (intake, api):
        monkeypatch.setattr(module, "now", lambda: moment)


def test_masks_are_scored_into_a_run_and_onto_the_board(host):
    challenge, alpha, beta = host.challenge, host.client("Alpha"), host.client("Beta")
    host.outcome(alpha, shifted_masks(challenge, 0))
    host.outcome(beta, shifted_masks(challenge, 1))
    latest = host.outcome(alpha, shifted_masks(challenge, 2))
    assert mean_of(latest) == pytest.approx(expected_dice(challenge, 2))
    assert [each["status"] for each in latest["files"]] == ["ok", "ok"]
    run = load_run(challenge.folder.run(latest["id"]))
    assert run.scores["dice"].mean() == pytest.approx(mean_of(latest))
    assert len(list(run.path.glob("predictions/*.nii.gz"))) == 2

    board = host.client().get("/api/phases/validation/board").json()["standings"]
    assert [(row["name"], row["cells"][0]["mean"]) for row in board["views"][0]["rows"]] == [
        ("Beta", pytest.approx(expected_dice(challenge, 1))),
        ("Alpha", pytest.approx(expected_dice(challenge, 2))),
    ]


def test_a_zip_as_people_make_it_scores_the_same(host):
    files = {"__MACOSX/out/._x.nii": b"junk", "out/.DS_Store": b"junk", "out/notes.txt": b"hello"}
    for name, content in shifted_masks(host.challenge, 1).items():
        flipped = nib.Nifti1Image.from_bytes(content).slicer[::-1]
        files[f"out/{name.replace('.nii', '_pred.nii')}"] = flipped.to_bytes()
    outcome = host.outcome(host.client("A"), files, name="C:\\Users\\me\\OUT.ZIP")
    assert outcome["file_name"] == "OUT.ZIP"
    assert mean_of(outcome) == pytest.approx(expected_dice(host.challenge, 1))


@pytest.mark.parametrize(
    ("content", "status", "complaint"),
    [
        (None, "missing", "Add"),
        (b"not an image" * 50, "invalid", "not a"),
        (nifti(np.zeros((8, 8, 8), np.uint8), AFFINE), "invalid", "8×8×8.*16×16×16"),
        (nifti(np.full((16, 16, 16), 0.3, np.float32), AFFINE), "invalid", "0.3"),
    ],
    ids=["missing", "unreadable", "wrong-grid", "probabilities"],
)
def test_a_bad_mask_is_named_and_costs_no_quota(host, tmp_path, content, status, complaint):
    client, files = host.client("A"), shifted_masks(host.challenge)
    name = next(iter(files))
    files[name] = content
    outcome = host.outcome(client, {key: value for key, value in files.items() if value})
    bad, good = outcome["files"]
    assert (outcome["status"], bad["status"], good["status"]) == ("rejected", status, "ok")
    assert bad["case"] == name.removesuffix(".nii")
    assert re.search(complaint, bad["message"])
    assert str(tmp_path) not in str(outcome) and "--" not in bad["message"]
    assert left(client) == 5
    assert stored(host.challenge) == NOTHING | {"statuses": ["rejected"]}


def test_a_header_cannot_borrow_a_file_outside_the_upload(host, tmp_path):
    (tmp_path / "outside.raw").write_bytes(bytes(16**3))
    header = (
        "ObjectType = Image\nNDims = 3\nDimSize = 16 16 16\nElementSpacing = 2 2 2\n"
        "TransformMatrix = -1 0 0 0 -1 0 0 0 1\nElementType = MET_UCHAR\nElementDataFile = {}\n"
    )
    client, cases = host.client("A"), host.challenge.folds["validation"].test
    inline = header.format("LOCAL").encode() + bytes(16**3)
    assert host.outcome(client, {f"{case}.mha": inline for case in cases})["status"] == "scored"
    borrowing = header.format(tmp_path / "outside.raw")
    outcome = host.outcome(client, {f"{case}.mha": borrowing for case in cases})
    assert [each["status"] for each in outcome["files"]] == ["invalid", "invalid"]


def test_what_is_no_upload_is_refused_and_costs_no_quota(host):
    client, whole = host.client("A"), zipped(shifted_masks(host.challenge))
    assert upload(client, b"").status_code == 422
    assert upload(client, whole[:-30]).status_code == 422
    assert upload(client, whole, name="mask.nii.gz").status_code == 415
    assert stored(host.challenge) == NOTHING
    for content, name in [({}, "a.zip"), ({"../up.nii": b"x"}, "b.zip"), (whole, "image.tar")]:
        outcome = host.outcome(client, content, name=name)
        assert outcome["status"] == "rejected" and outcome["message"]
    assert left(client) == 5


def test_the_size_limit_holds_whether_or_not_the_size_is_announced(challenge):
    client = Host(edited(challenge, ("masks_mb = 500", "masks_mb = 0.01"))).client("A")
    for content in (bytes(10_001), iter([bytes(6000)] * 2)):
        response = upload(client, content)
        assert response.status_code == 413 and "0.01 MB" in response.json()["error"]
    assert stored(challenge) == NOTHING


def test_a_quota_holds_under_simultaneous_uploads(host, monkeypatch):
    # All have passed the early check, and hold their whole file, before any is recorded.
    together, flush = Barrier(12, timeout=60), intake.flush
    monkeypatch.setattr(intake, "flush", lambda *paths: (flush(*paths), together.wait()))
    client, masks = host.client("A"), shifted_masks(host.challenge, phase="final")
    with ThreadPoolExecutor(12) as pool:
        sent = pool.map(lambda n: upload(client, masks | {f"{n}.txt": b""}, "final"), range(12))
        assert sorted(response.status_code for response in sent) == [202] * 3 + [429] * 9
    assert stored(host.challenge) == NOTHING | {"statuses": ["queued"] * 3, "uploads": 3}


def test_the_daily_quota_is_per_team_and_returns(challenge, monkeypatch):
    host = Host(edited(challenge, ("per_day = 5", "per_day = 1")))
    client, first, second = host.client("A"), *(shifted_masks(challenge, n) for n in (0, 1))
    assert upload(client, first).status_code == 202
    assert upload(host.client("B"), first).status_code == 202
    travel(monkeypatch, hours=23)
    assert "Send the next from" in upload(client, second).json()["error"]
    travel(monkeypatch, hours=1, seconds=5)
    assert upload(client, second).status_code == 202


def test_sending_the_same_file_again_is_the_same_submission(host):
    client, masks = host.client("A"), shifted_masks(host.challenge)
    assert upload(client, masks).json()["id"] == upload(client, masks).json()["id"]
    assert left(client) == 4 and stored(host.challenge)["uploads"] == 1


@pytest.mark.parametrize(("days", "word", "download"), [(-2, "opens", 403), (92, "closed", 200)])
def test_a_phase_keeps_its_dates(host, monkeypatch, days, word, download):
    client = host.client("A")
    travel(monkeypatch, days=days)
    response = upload(client, shifted_masks(host.challenge))
    assert response.status_code == 403 and word in response.json()["error"]
    assert client.get("/api/phases/validation/inputs.zip").status_code == download


def test_the_training_download_is_a_cohort(host, tmp_path):
    content = host.client("A").get("/api/phases/validation/training.zip").content
    zipfile.ZipFile(io.BytesIO(content)).extractall(tmp_path / "got")
    got, originals = load_dataset(tmp_path / "got"), host.challenge.dataset.by_id
    assert tuple(got.by_id) == host.challenge.folds["validation"].train
    for case in got.cases:
        assert np.array_equal(case.read_mask().data, originals[case.id].read_mask().data)
        assert case.images["t1"].digest() == originals[case.id].images["t1"].digest()
