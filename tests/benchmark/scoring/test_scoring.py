"""`score`, `score_folders` and `score_case`, as Python users meet them."""

import math
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

from lesionbench import load_run, score, score_folders
from lesionbench.benchmark.metrics.catalog import CONVENTIONS, DEFAULT_METRICS, METRICS
from lesionbench.benchmark.results.rows import counted_value
from lesionbench.benchmark.scoring.cases import score_case
from lesionbench.benchmark.scoring.options import ScoringOptions
from lesionbench.datasets.images.volume import Volume
from lesionbench.datasets.masks.references import read_mask_folder
from lesionbench.errors import InputError
from support.cohorts import save, write_cohort
from support.masks import CHECK_SPACING, check_pair, filled, tumours

CUBE = filled(np.s_[2:5, 2:5, 2:5])


def cohort_of(tmp_path, **masks):
    for name, mask in masks.items():
        save(tmp_path / "ref" / f"{name}.nii.gz", mask)
    return read_mask_folder(tmp_path / "ref")


def test_paths_volumes_images_and_arrays_in_any_mix(tmp_path):
    affine = np.diag([*CHECK_SPACING, 1.0])

    def forms(mask, name):
        path = save(tmp_path / name, mask.astype(np.uint8), affine)
        return [mask, path, str(path), Volume(mask, affine), nib.load(path)]

    predictions, references = map(forms, check_pair(), ("p.nii", "r.nii"))
    for prediction in predictions:
        for reference in references:
            arrays = prediction is predictions[0] and reference is references[0]
            scores = score(prediction, reference, spacing=CHECK_SPACING if arrays else None)
            assert scores["hd95"] == pytest.approx(6.9282032)


def test_arrays_without_spacing_warn_only_if_it_matters():
    with pytest.warns(UserWarning, match="1 mm"):
        assert score(CUBE, np.roll(CUBE, 2, 0))["hd"] == 2
    assert score(CUBE.tolist(), CUBE, metrics="dice")["dice"] == 1


@pytest.mark.parametrize(
    ("prediction", "choices", "cause"),
    [
        (CUBE, {"spacing": (1, 1)}, "3 positive numbers"),
        (CUBE, {"spacing": (1, 0, 1)}, "3 positive numbers"),
        (Volume(CUBE, np.eye(4)), {"spacing": 2}, "brings its own"),
        (CUBE[1:], {}, r"shape \(7, 8, 8\)"),
        (CUBE[None, None], {}, "batches or channels"),
        (CUBE, {"metrics": ["hd59"]}, "Did you mean 'hd95'"),
        (CUBE, {"metrics": []}, "No metric"),
        (CUBE, {"convention": "brat23"}, "Did you mean 'brats23'"),
        (CUBE, {"tolerance_mm": -1}, "`tolerance_mm`"),
        (CUBE, {"threshold": math.nan}, "`threshold`"),
        (CUBE, {"regions": "whole=1,2"}, r"whole=1\+2\+3"),
        (CUBE, {"regions": {"none": [0]}}, "whole numbers from 1"),
        (CUBE, {"regions": "brats", "threshold": 0.5}, "label 1 alone"),
        (CUBE * 4, {"convention": "brats23"}, "label 4"),
        (CUBE * 255, {"regions": "lesion=1"}, "label 255"),
    ],
)
def test_bad_arguments(prediction, choices, cause):
    with pytest.raises(InputError, match=cause):
        score(prediction, CUBE, **{"spacing": 1, **choices})


def test_a_convention_has_its_own_metrics_and_names_are_forgiving():
    assert ScoringOptions().metrics == DEFAULT_METRICS
    assert {"lesion_f1", "volume_difference_ml"} < set(ScoringOptions(convention="ISLES22").metrics)
    chosen = score(CUBE, CUBE, spacing=1, convention="isles22", metrics="HD95, dsc,dice,lesion-f1")
    assert list(chosen.rows[0].values) == ["hd95", "dice", "lesion_f1"]


def test_a_region_scores_as_the_binary_mask_of_its_labels():
    masks = tumours(0)
    for regions, name, labels in (
        ("brats", "TC", [1, 3]),
        ("labels", "2", [2]),
        ("x=2+3", "x", [2, 3]),
    ):
        binary = score(*(np.isin(mask, labels) for mask in masks), spacing=1, metrics="all")
        scores = score(*masks, spacing=1, metrics="all", regions=regions)
        assert {m: scores[m, name] for m in METRICS} == pytest.approx(binary.rows[0].values)


def test_a_probability_map_of_bytes_is_refused_and_numbered_lesions_are_not():
    distance = np.linalg.norm(np.indices((30, 30, 30)) - 14.5, axis=0)
    probability = np.clip(400 - 30 * distance, 0, 255).astype(np.uint8)
    with pytest.raises(InputError, match="`threshold`"):
        score(probability, probability > 127, spacing=1)
    assert score(probability, probability > 127, spacing=1, threshold=127)["dice"] == 1
    numbered = np.kron(np.arange(64).reshape(4, 4, 4), CUBE)
    scores = score(numbered, numbered > 0, spacing=1)
    assert scores["dice"] == 1
    assert "all count as lesion" in scores["message"]


def test_the_table_of_lesions():
    s, shape = np.s_, (30, 8, 8)
    reference = filled(s[1:5, 1:5, 1:3], s[12, 6, 6], shape=shape)
    prediction = filled(s[1:5, 1:5, 1], s[28:30, 0, 0], shape=shape)
    affine = nib.affines.from_matvec(np.diag([-1, 1, 2]), [100, 0, 0])
    volumes = [Volume(np.asfortranarray(mask), affine) for mask in (prediction, reference)]
    table = score(*volumes, lesions=True).lesion_frame()
    assert table.iloc[:, 3:].to_numpy().tolist() == [
        ["found", 32, 0.064, 2 / 3, 97.5, 2.5, 3.0],
        ["missed", 1, 0.002, 0.0, 88.0, 6.0, 12.0],
        ["false-positive", 2, 0.004, 0.0, 71.5, 0.0, 0.0],
    ]
    lenient = score(*volumes, lesions=True, min_lesion_mm3=2)
    assert (lenient.rows[0].lesions[1].status, lenient["reference_lesions"]) == ("too-small", 1)


@pytest.mark.parametrize("turn", [0, 0.4])
def test_extents_follow_the_worlds_axes(turn):
    mask = filled(np.s_[1:3, 2:5, 0], np.s_[1, 2, 29], shape=(8, 8, 30))
    axes = nib.eulerangles.euler2mat(turn, turn) @ [[0, 0, -2], [0.5, 0, 0], [0, 1, 0]]
    row = score(mask, Volume(mask, nib.affines.from_matvec(axes))).rows[0]
    corners = np.argwhere(mask)[:, None] + np.argwhere(np.ones((2, 2, 2)))
    expected = np.ptp(corners.reshape(-1, 3) @ axes.T, axis=0)
    assert (row.extent_x_mm, row.extent_y_mm, row.extent_z_mm) == pytest.approx(expected)


def test_resampling_goes_through_world_space():
    fine = nib.affines.from_matvec(np.eye(3) / 2, [-0.25] * 3)
    masks = Volume(np.kron(CUBE, np.ones((2, 2, 2))), fine), Volume(CUBE, np.eye(4))
    with pytest.raises(InputError, match=r"16×16×16.*8×8×8.*resample=True"):
        score(*masks)
    assert score(*masks, resample=True)["dice"] == 1


def test_ignored_voxels_count_for_neither_side(tmp_path):
    reference = CUBE + filled(np.s_[6:, 6:, 6:], value=2)
    dataset = replace(cohort_of(tmp_path, a=reference), ignore=(2,))
    prediction = Volume(CUBE + filled(np.s_[7, 7, 7]), np.eye(4))
    (row,) = score_case(prediction, dataset.cases[0], dataset, ScoringOptions())
    assert (row.values["dice"], row.values["hd"], row.reference_ml) == (1, 0, 0.027)


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("reference", [CUBE, filled()], ids=["lesion", "healthy"])
def test_no_mask_scores_worse_than_a_missing_one(tmp_path, convention, reference):
    dataset = cohort_of(tmp_path, a=reference)
    options = ScoringOptions.for_dataset(dataset, "all", convention)
    checkered = np.indices(CUBE.shape).sum(axis=0) % 2
    masks = [filled(), filled(np.s_[:]), filled(np.s_[::2, ::2, ::2]), checkered, filled((7, 7, 7))]
    missing, *others = (
        score_case(mask, dataset.cases[0], dataset, options)[0]
        for mask in (None, *(Volume(mask, np.eye(4)) for mask in masks))
    )
    assert missing.status == "missing"
    for name, metric in METRICS.items():
        sign = 1 if metric.higher_is_better else -1
        assert all(sign * missing.counted(name) <= sign * row.counted(name) for row in others), name


def test_a_failed_row_from_elsewhere_counts_as_the_worst_whatever_it_holds():
    assert counted_value("dice", 0.9, "failed", 100) == 0
    assert counted_value("hd95", 2.0, "missing", 100) == 100
    assert counted_value("volume_difference_ml", -3.0, "ok", 100) == 3
    assert counted_value("volume_difference_ml", math.nan, "missing", 100) > 100


def test_a_subjects_visits_count_once(tmp_path):
    dataset = cohort_of(tmp_path, a1=CUBE, a2=CUBE, b1=CUBE)
    cases = tuple(replace(case, subject=case.id[0]) for case in dataset.cases)
    save(tmp_path / "pred/b1.nii", CUBE)
    scores = score_folders(tmp_path / "pred", replace(dataset, cases=cases))
    lesion = scores.summary["regions"]["lesion"]
    assert (lesion["n_subjects"], lesion["metrics"]["dice"]["mean"]) == (2, 0.5)
    assert scores.failed == ("a1", "a2")


@pytest.mark.slow
def test_workers_give_the_same_rows_in_the_same_order(tmp_path, monkeypatch):
    for folder in (tmp_path / "first", tmp_path / "second"):
        write_cohort(folder, seed=len(folder.name))
        monkeypatch.chdir(folder)
        alone, shared = (score_folders(".", "manifest.csv", jobs=jobs) for jobs in (1, 2))
        assert shared.rows == alone.rows
        assert not shared.failed


def test_intervals_stay_within_a_metrics_range(tmp_path):
    dataset = cohort_of(tmp_path, **dict.fromkeys("abcde", CUBE))
    save(tmp_path / "pred/a.nii", CUBE)
    scores = score_folders(tmp_path / "pred", dataset, out=tmp_path / "run")
    dice = scores.summary["regions"]["lesion"]["metrics"]["dice"]
    assert (dice["ci_low"], dice["mean"]) == (0, 0.2)
    assert dice["ci_high"] == pytest.approx(0.2 + 2.776445 * 0.2)
    assert load_run(tmp_path / "run").record.name == "run"
