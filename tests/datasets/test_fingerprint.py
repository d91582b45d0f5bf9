import os
import shutil
from itertools import permutations

import nibabel as nib
import numpy as np
import pytest
import SimpleITK
from scipy.spatial.transform import Rotation

from lesionbench.datasets.dataset import Case
from lesionbench.datasets.fingerprint import dataset_fingerprint, images_fingerprint, mask_digest
from lesionbench.datasets.images.image_files import ImageFile
from lesionbench.datasets.loading import load_dataset
from lesionbench.storage import memo
from support.cohorts import save
from support.trees import labelled, noise, write_rows

OBLIQUE = nib.affines.from_matvec(
    Rotation.from_euler("xz", [11, -7], degrees=True).as_matrix() * [0.9375, 0.4375, 6.5],
    [-90.25, 126.05, -72.5],
)


def case_of(path):
    return Case("x", "x", "x", {}, (path,))


def digest(path, data, affine=OBLIQUE):
    return mask_digest(case_of(save(path, data, affine)))


def test_a_mask_has_one_digest_however_it_is_stored(tmp_path):
    expected = digest(tmp_path / "plain.nii.gz", labelled(1, 2))
    assert digest(tmp_path / "float.nii", labelled(1, 2, dtype="f4")) == expected
    SimpleITK.WriteImage(SimpleITK.ReadImage(tmp_path / "plain.nii.gz"), tmp_path / "other.mha")
    assert mask_digest(case_of(tmp_path / "other.mha")) == expected
    for order in permutations(range(3)):
        turn = np.column_stack([order, [-1, 1, -1]])
        turned = nib.load(tmp_path / "plain.nii.gz").as_reoriented(turn)
        assert (
            digest(tmp_path / "turned.nii", np.asarray(turned.dataobj), turned.affine) == expected
        )


def test_labels_voxels_and_geometry_all_count(tmp_path):
    shifted = OBLIQUE.copy()
    shifted[0, 3] += 0.2
    digests = {
        digest(tmp_path / "a.nii", labelled(1, 2)),
        digest(tmp_path / "b.nii", labelled(2, 1)),
        digest(tmp_path / "c.nii", labelled(1, 0, 2)),
        digest(tmp_path / "d.nii", labelled(1, 2), shifted),
        digest(tmp_path / "e.nii", labelled(1, 2), OBLIQUE @ np.diag([1.01, 1, 1, 1])),
    }
    assert len(digests) == 5


def test_the_fingerprint_covers_ids_and_masks_only(tmp_path):
    manifest = write_rows(tmp_path / "here", [("a", "a", "s", 3)], ("t1", "flair"))
    whole = load_dataset(manifest)
    narrow = load_dataset(shutil.copytree(manifest.parent, tmp_path / "there"), modalities=["t1"])
    # Split files and runs hold this value, so it must not change between releases.
    assert dataset_fingerprint(whole)[:16] == "dce5298ff68badf9"
    assert dataset_fingerprint(whole) == dataset_fingerprint(narrow)
    assert images_fingerprint(whole) != images_fingerprint(narrow)
    manifest.write_text(manifest.read_text().replace("\na,", "\nb,"))
    assert dataset_fingerprint(load_dataset(manifest)) != dataset_fingerprint(narrow)


def test_a_turned_image_is_the_same_scan_but_another_cache_key(tmp_path):
    image = ImageFile(save(tmp_path / "a.nii", noise("a")))
    flipped = ImageFile(save(tmp_path / "b.nii.gz", noise("a")[::-1], np.diag([-1, 1, 1, 1.0])))
    assert image.scan_digest() == flipped.scan_digest()
    assert image.digest() != flipped.digest()


def test_a_file_is_read_once_and_again_when_it_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(memo, "has_settled", lambda state: True)
    path = tmp_path / "m.nii"
    first = digest(path, labelled(1))
    with monkeypatch.context() as patch:
        patch.setattr(Case, "read_mask", pytest.fail)
        assert mask_digest(case_of(path)) == first
    state = path.stat()
    save(tmp_path / "new.nii", labelled(0, 1), OBLIQUE).replace(path)
    os.utime(path, ns=(state.st_atime_ns, state.st_mtime_ns))
    assert mask_digest(case_of(path)) != first


def test_a_cache_that_cannot_be_written_is_no_obstacle(tmp_path, monkeypatch):
    expected = digest(tmp_path / "m.nii", labelled(1))
    monkeypatch.setenv("LESIONBENCH_CACHE", str(tmp_path / "m.nii"))
    assert mask_digest(case_of(tmp_path / "m.nii")) == expected
