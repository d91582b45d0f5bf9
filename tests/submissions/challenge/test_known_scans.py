"""A scan that is replaced while the server is stopped."""

import gzip
import io
import zipfile

import nibabel as nib
import numpy as np
import pytest

from lesionbench.errors import InputError
from lesionbench.submissions.challenge.definition import open_challenge
from support.challenge import Host, edited, new_challenge, serving, shifted_masks
from support.cohorts import save, write_cohort


def swap(challenge, case, modality="t1"):
    """Another scan on the same grid. Returns its file."""
    file = challenge.cases([case])[0].images[modality].path
    image = nib.load(file)
    return save(file, np.asarray(image.dataobj)[::-1], image.affine)


@pytest.mark.parametrize(("phase", "side"), [("final", "test"), ("validation", "train")])
def test_a_swapped_scan_is_named_and_refused_until_it_is_restored(challenge, phase, side):
    case = getattr(challenge.folds[phase], side)[0]
    file = swap(challenge, case)
    with pytest.raises(InputError, match="accept-scans") as refusal:
        open_challenge(challenge.folder.path)
    assert f"began with: {file} (case {case}). " in str(refusal.value)
    swap(challenge, case)
    assert open_challenge(challenge.folder.path).digests == challenge.digests


def test_an_accepted_scan_is_the_one_that_goes_out(bench, challenge):
    folder, case = challenge.folder.path, challenge.folds["validation"].test[0]
    file = swap(challenge, case)
    accept = ("challenge", "accept-scans", folder, "--json")
    assert bench(*accept).json["accepted"] == [{"case": case, "modality": "t1"}]
    assert bench(*accept).json["accepted"] == []
    sent = Host(open_challenge(folder)).client("A").get("/api/phases/validation/inputs.zip")
    assert zipfile.ZipFile(io.BytesIO(sent.content)).read(f"{case}/t1.nii.gz") == file.read_bytes()


def test_a_scan_with_scores_cannot_be_accepted(bench, host):
    challenge = host.challenge
    host.outcome(host.client("A"), shifted_masks(challenge))
    swap(challenge, challenge.folds["validation"].test[0])
    refused = bench("challenge", "accept-scans", challenge.folder.path)
    assert refused.code == 2 and "already has scores" in refused.err


def test_another_compression_or_an_unused_modality_is_no_change(tmp_path):
    manifest = write_cohort(tmp_path / "cohort", per_study=4, side=16, modalities=("t1", "t2"))
    challenge = new_challenge(tmp_path, manifest=manifest)
    file = tmp_path / "cohort/a0/t1.nii.gz"
    file.write_bytes(gzip.compress(gzip.decompress(file.read_bytes()), 0))
    swap(challenge, "a0", "t2")
    narrowed = edited(challenge, ('split = "', 'modalities = ["t1"]\nsplit = "'))
    assert narrowed.dataset.modalities == ("t1",)


def test_a_challenge_without_a_record_gets_one_at_its_next_start(challenge, tmp_path):
    with challenge.database.write() as connection:
        connection.execute("DROP TABLE scans")
    with serving(challenge, tmp_path / "log"):
        pass
    swap(challenge, challenge.folds["final"].test[0])
    with pytest.raises(InputError, match="began with"):
        open_challenge(challenge.folder.path)
