"""What a participant is told can be followed, and gives nothing of the references away."""

import csv
import errno
import gzip
import io
import json
import zipfile

import nibabel as nib
import numpy as np
import pytest

from lesionbench.benchmark.runs.store import RunFolder
from lesionbench.datasets.images.formats import voxels
from lesionbench.errors import InputError
from lesionbench.submissions.challenge import downloads, serving
from lesionbench.submissions.challenge.export import export_board
from lesionbench.submissions.challenge.scoring.reports import for_participants
from lesionbench.submissions.challenge.state import ledger
from support.challenge import Host, mean_of, new_challenge, nifti, shifted_masks
from support.cohorts import save, write_cohort

AFFINE = np.diag([2.0, 2, 2, 1])


def named_scans(client, phase="validation"):
    """Each row of cases.csv, with the scan that it names under `grid`."""
    archive = zipfile.ZipFile(io.BytesIO(client.get(f"/api/phases/{phase}/inputs.zip").content))
    for row in csv.DictReader(io.StringIO(archive.read("cases.csv").decode())):
        yield row, nib.Nifti1Image.from_bytes(gzip.decompress(archive.read(row[row["grid"]])))


def perfect_score(host, client, phase="validation"):
    """The references' voxels, saved with the header that cases.csv names."""
    masks = {
        row["submit_as"]: gzip.compress(
            nifti(host.challenge.dataset.by_id[row["case"]].read_mask().data, scan.affine)
        )
        for row, scan in named_scans(client, phase)
    }
    return mean_of(host.outcome(client, masks, phase))


def flip_scans(manifest, modality):
    for path in manifest.parent.glob(f"*/{modality}.nii.gz"):
        image = nib.load(path).slicer[:, ::-1]
        save(path, np.asarray(image.dataobj).copy(), image.affine)


def test_cases_csv_names_the_scan_with_the_references_affine(tmp_path, monkeypatch):
    manifest = write_cohort(tmp_path / "cohort", per_study=4, side=16, modalities=("t1", "flair"))
    flip_scans(manifest, "t1")
    host = Host(new_challenge(tmp_path, manifest=manifest))
    with monkeypatch.context() as earlier:  # The download that the first release left in the cache.
        earlier.setitem(downloads._VERSIONS, "inputs", 1)
        earlier.setattr(downloads, "_grid_of", lambda *_: "t1")
        downloads.build_downloads(host.challenge)
    client = host.client("A")
    assert {row["grid"] for row, _ in named_scans(client)} == {"flair"}
    assert perfect_score(host, client) == 1


@pytest.mark.parametrize("reordered", [True, False])
def test_where_no_scan_has_that_affine_one_is_added(tmp_path, reordered):
    manifest = write_cohort(tmp_path / "cohort", per_study=4, side=16)
    originals = {p.parent.name: nib.load(p).get_fdata() for p in tmp_path.glob("cohort/*/t1*")}
    if reordered:
        flip_scans(manifest, "t1")
    else:
        for case, data in originals.items():
            save(manifest.parent / case / "t1.nii.gz", np.pad(data, (0, 2)), AFFINE)
    host = Host(new_challenge(tmp_path, manifest=manifest))
    client = host.client("A")
    for row, scan in named_scans(client):
        assert row["grid"] == "regridded"
        assert np.allclose(scan.get_fdata(), originals[row["case"]], atol=1e-3)
    assert perfect_score(host, client) == 1


@pytest.mark.slow
def test_perfect_masks_with_the_named_header_score_1_on_real_scans(tmp_path, real_data):
    manifest = real_data / "ms-three-studies"
    host = Host(new_challenge(tmp_path, manifest=manifest, split="ljubljana+mslesseg:tabriz"))
    client = host.client("A")
    assert {row["grid"] for row, _ in named_scans(client)} == {"flair"}
    assert perfect_score(host, client) == 1


@pytest.mark.parametrize(
    ("extension", "content", "advice"),
    [
        (".npz", b"PK", "as NIfTI (.nii.gz) with the header of its scan"),
        (".png", b"\x89PNG", "Stack the slices"),
        (".nii", nifti(np.full((16,) * 3, 0.3, np.float32), AFFINE), "threshold it yourself"),
        (".nii", nifti(np.full((16,) * 3, -2, np.float32), AFFINE), "threshold it yourself"),
        (".nii", nifti(np.zeros((8,) * 3, np.uint8), AFFINE), "resample your mask onto that scan"),
    ],
    ids=["npz", "png", "probabilities", "logits", "wrong-grid"],
)
def test_a_rejection_gives_advice_without_a_flag(host, extension, content, advice):
    client, cases = host.client("A"), host.challenge.folds["validation"].test
    outcome = host.outcome(client, {case + extension: content for case in cases})
    told = json.dumps(outcome)
    assert outcome["status"] == "rejected" and advice in told
    assert "--" not in told and "after its case" not in told


def test_an_images_failure_is_reworded_and_its_log_is_not():
    log = "The end of its log:\nusage: tool --threshold T. Done."
    told = for_participants(f"m.nii holds fractions. If it is a map, give --threshold (0.5). {log}")
    assert told.endswith(f"threshold it yourself, and save labels from 0. {log}")
    assert told.startswith("m.nii holds fractions. If it is a probability map")


def test_remarks_on_the_upload_are_shown_and_those_on_the_references_are_not(tmp_path):
    manifest = write_cohort(tmp_path / "cohort", per_study=4, side=16)
    for path in manifest.parent.glob("*/mask.nii.gz"):
        data = np.asarray(nib.load(path).dataobj).copy()
        data[0, 0, 0] = 7
        save(path, data, AFFINE)
    host = Host(new_challenge(tmp_path, manifest=manifest))
    clients, cases = [host.client(team) for team in "AB"], host.challenge.folds["validation"].test
    several = host.outcome(clients[0], shifted_masks(host.challenge))
    blank = nifti(np.zeros((16,) * 3, np.uint8), AFFINE)
    plain = host.outcome(clients[1], {f"{case}.nii": blank for case in cases})
    assert "several labels" in several["remarks"][0] and plain["remarks"] == []
    assert (
        "The reference has" in RunFolder(host.challenge.folder.run(plain["id"])).scores.read_text()
    )
    table = export_board(host.challenge, "validation", tmp_path / "site")
    assert [(n.text, n.entries) for n in table.footnotes] == [(several["remarks"][0], ("A",))]
    published = [(tmp_path / "site" / f"table.{end}").read_text() for end in ("csv", "md", "tex")]
    for text in (*published, host.client().get("/board/validation").text):
        assert "several labels" in text
        assert "The reference has" not in text and not any(f" {case}" in text for case in cases)


def test_stored_wrong_scores_are_exported_with_the_warning_and_no_case(host, tmp_path):
    outcome = host.outcome(host.client("A"), shifted_masks(host.challenge))
    run = RunFolder(host.challenge.folder.run(outcome["id"]))
    remarks = ["In 1 of 2 cases (SECRET): label 4, and these scores are wrong."]
    run.write_record(run.read_record().model_copy(update={"remarks": remarks}))
    export_board(host.challenge, "validation", tmp_path / "site")
    for name in ("index.html", "table.csv", "table.md", "table.tex"):
        text = (tmp_path / "site" / name).read_text("utf-8")
        assert "these scores are wrong" in text and "SECRET" not in text


def test_regions_that_would_score_wrongly_are_refused_and_the_fix_works(tmp_path):
    folder = write_cohort(tmp_path / "cohort", per_study=4, side=16).parent
    for path in folder.glob("*/mask.nii.gz"):
        save(path, np.asarray(nib.load(path).dataobj).copy() * 4, AFFINE)
    spec = 'format = 1\nname = "tumours"\nmanifest = "manifest.csv"\n[regions]\n'
    wrong = spec + "WT = [1, 2, 3]\nTC = [1, 3]\nET = [3]\n"
    (folder / "dataset.toml").write_text(wrong)
    with pytest.raises(InputError, match=r"label 4.*WT = \[1, 2, 3, 4\]"):
        new_challenge(tmp_path, manifest=folder)
    (folder / "dataset.toml").write_text(spec + "WT = [1, 2, 3, 4]\nTC = [1, 3, 4]\nET = [4]\n")
    host = Host(new_challenge(tmp_path, manifest=folder))
    (folder / "dataset.toml").write_text(wrong)
    with pytest.raises(InputError, match="label 4"):
        serving.serve(host.challenge.folder.path, "127.0.0.1", 0, pytest.fail)


@pytest.mark.parametrize("fault", [MemoryError(), OSError(errno.EIO, "Input/output error")])
@pytest.mark.parametrize("step", ["unpacking", "reading"])
def test_a_fault_of_the_machine_holds_an_upload(host, monkeypatch, fault, step):
    client, decode = host.client("A"), voxels._decode

    def fail(*_):
        raise fault

    with monkeypatch.context() as broken:
        if step == "unpacking":
            broken.setattr("shutil.copyfileobj", fail)
        else:
            broken.setattr(
                voxels, "_decode", lambda h: fail() if ".work" in h.path.parts else decode(h)
            )
        outcome = host.outcome(client, shifted_masks(host.challenge))
    assert (outcome["status"], outcome["scores"]) == ("held", [])
    assert ledger.find(host.challenge.database)[0].fault
    serving.recover(host.challenge)
    host.work()
    assert mean_of(client.get(f"/api/submissions/{outcome['id']}").json()) == 1
    assert client.get("/api/challenge").json()["phases"][0]["submissions_left"] == 4
