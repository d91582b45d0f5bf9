import numpy as np
import pytest

from lesionbench import Case, InputError, Prediction
from lesionbench.baselines.registry import find_method
from lesionbench.benchmark.execution import devices
from lesionbench.benchmark.methods import settings
from lesionbench.benchmark.methods.predictions import average
from lesionbench.benchmark.methods.scans import target_labels, target_mask
from lesionbench.benchmark.scoring.regions import LabelScheme
from support.cohorts import save


@pytest.mark.parametrize(
    ("scheme", "labels", "mask"),
    [
        (LabelScheme({"lesion": ()}), (1,), [0, 1, 1, 1]),
        (LabelScheme({"lesion": ()}, ignore=(2,)), (1,), [0, 1, 0, 1]),
        (LabelScheme({"lesion": ()}, ignore=(1,)), (2,), [0, 0, 2, 2]),
        (LabelScheme({"lesion": ()}, accepted=frozenset({2, 4})), (2,), [0, 2, 2, 2]),
        (LabelScheme({"core": (1, 4), "enhancing": (4,)}), (1, 4), [0, 1, 0, 4]),
    ],
)
def test_a_method_learns_labels_that_the_scorer_accepts(tmp_path, scheme, labels, mask):
    path = save(tmp_path / "mask.nii.gz", np.array([0, 1, 2, 4], np.uint8).reshape(4, 1, 1))
    assert target_labels(scheme) == labels
    assert target_mask(Case("c", "c", "s", {}, (path,)), scheme).ravel().tolist() == mask


def test_folds_are_averaged_by_probability_or_else_by_vote():
    soft = [np.array(each) for each in ([0.99, 0.6], [0.4, 0.6], [0.4, 0.1])]
    assert average([Prediction(p > 0.5, {1: p}) for p in soft], (1,)).labels.tolist() == [1, 0]
    assert average([Prediction(p > 0.5) for p in soft], (1,)).labels.tolist() == [0, 1]


def test_averaging_folds_does_not_undo_a_methods_clean_up():
    cleaned = Prediction(np.array([1, 0]), {1: np.array([0.4, 0.9])})
    assert average([cleaned, cleaned], (1,)).labels.tolist() == [1, 0]


def test_settings_take_the_type_of_their_default():
    changes = settings.parse_assignments(["steps = 1e3", "augment=No", "learning_rate=1"])
    chosen = settings.choose_settings(find_method("unet-3d"), "quick", changes)
    assert [repr(chosen[key]) for key in changes] == ["1000", "False", "1.0"]


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("steps", "KEY=VALUE"),
        ("step=3", "Did you mean 'steps'"),
        ("steps=1.5", "cannot be '1.5'"),
        ("steps=0", "1 or more"),
        ("learning_rate=nan", "cannot be"),
        ("parcellation=ldmm", "Did you mean 'lddmm'"),
        ("patch=30", "multiple of 8"),
    ],
)
def test_a_bad_setting_is_refused(assignment, message):
    with pytest.raises(InputError, match=message):
        changes = settings.parse_assignments([assignment])
        settings.choose_settings(find_method("unet-3d"), "quick", changes)


@pytest.mark.parametrize(("gpus", "device", "profile"), [(0, "cpu", "quick"), (1, "cuda", "paper")])
def test_the_default_profile_follows_the_device(monkeypatch, gpus, device, profile):
    monkeypatch.setattr(devices, "gpu_count", lambda: gpus)
    assert devices.choose_device(None) == device
    assert settings.choose_profile(find_method("mi-unet"), None, device) == profile
    with pytest.raises(InputError, match="not available"):
        devices.choose_device(f"cuda:{gpus}")


def test_a_profile_is_found_in_any_case():
    assert settings.choose_profile(find_method("mi-unet"), "Quick", "cpu") == "quick"
