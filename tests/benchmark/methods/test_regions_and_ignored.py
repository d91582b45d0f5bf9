"""What `fit` is told of regions and ignored voxels, on the host and inside an image."""

import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

import lesionbench
from lesionbench import Method, Prediction, TrainingCase, load_dataset
from lesionbench.baselines.registry import find_method
from lesionbench.submissions.containers import inside
from lesionbench.submissions.containers.native import write_training_job
from support.nnunet import REGIONS, write_raw

told = []


class Listener(Method):
    id = "listener"

    def fit(self, cases, context):
        told.append((cases, context))

    def predict(self, scan, context):
        return Prediction(np.zeros(scan.grid.shape, np.uint8))

    def save(self, folder):
        pass

    @classmethod
    def load(cls, folder):
        return cls()


@pytest.mark.parametrize("names_them", [True, False])
def test_fit_is_told_of_its_training_cases_alone(tmp_path, monkeypatch, names_them):
    classes = REGIONS | {"labels": REGIONS["labels"] | {"ignore": 3}}
    raw = write_raw(tmp_path / "raw", range(2), classes)
    stored = nib.load(path := raw / "labelsTr/c0.nii.gz")
    mask = np.asarray(stored.dataobj)
    mask[:12] = 3
    nib.save(nib.Nifti1Image(mask, stored.affine), path)
    (tmp_path / "split.json").write_text(json.dumps([{"train": ["c0"], "val": ["c1"]}]))
    dataset = load_dataset(raw)
    told.clear()
    lesionbench.run(
        Listener,
        dataset if names_them else replace(dataset, regions={}, labels={}, ignore=()),
        split=tmp_path / "split.json",
        metrics="dice",
        out=tmp_path / "run",
    )
    write_training_job(tmp_path / "input", *told[0])
    monkeypatch.setattr(inside, "find_method", lambda name: find_method(Listener))
    inside.run_job(tmp_path / "input", tmp_path / "output", tmp_path / "none")

    assert len(told) == 2
    for (case,), context in told:
        assert case.scan.id == "c0"
        if names_them:
            assert context.regions == {"whole": (1, 2), "core": (2,)}
            assert case.ignored.dtype == bool and np.array_equal(case.ignored, mask == 3)
            assert np.array_equal(case.mask, np.where(mask == 3, 0, mask))
        else:
            assert context.regions == {} and case.ignored is None


def test_a_case_of_a_scan_and_a_mask_ignores_nothing():
    case = TrainingCase(None, lambda: np.ones(2))
    assert case.mask.all() and case.ignored is None
