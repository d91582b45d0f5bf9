"""Agreement of volumes, and change between visits."""

from dataclasses import astuple

import numpy as np
import pytest

from lesionbench import InputError, compare, score_folders
from lesionbench.benchmark.statistics.volumes import intraclass_correlation
from support.cohorts import save
from support.score_tables import entry_of, frame_of

# Published: Shrout and Fleiss, Psychol Bull 86:420 (1979), table 2.
JUDGES = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
# Published: Bland and Altman, Lancet 327:307 (1986), peak flow by two meters.
WRIGHT = [494, 395, 516, 434, 476, 557, 413, 442, 650, 433, 417, 656, 267, 478, 178, 423, 427]
MINI = [512, 430, 520, 428, 500, 600, 364, 380, 658, 445, 432, 626, 260, 477, 259, 350, 451]


def agreement(**columns):
    return compare(entry_of("a", dice=0.5, **columns)).volumes[0]


def test_the_icc_is_the_published_one():
    assert intraclass_correlation(np.array(JUDGES, float)) == pytest.approx(
        (0.29, 0.019, 0.761), abs=5e-4
    )


def test_the_limits_are_the_published_ones():
    found = agreement(prediction_ml=WRIGHT, reference_ml=MINI)
    assert found.bias_ml == pytest.approx(-2.1, abs=0.05)
    assert (found.upper_limit_ml - found.bias_ml) / 1.96 == pytest.approx(38.8, abs=0.05)


def test_repeated_scans_narrow_neither_the_limits_nor_the_interval():
    random = np.random.default_rng(0)
    errors = np.repeat(random.normal(0, 3, 500), 4) + random.normal(0, 4, 2000)
    found = agreement(
        subject=np.repeat(np.arange(500), 4).astype(str), reference_ml=50, prediction_ml=50 + errors
    )
    assert found.upper_limit_ml - found.bias_ml == pytest.approx(1.96 * 5, rel=0.04)
    once = agreement(prediction_ml=WRIGHT, reference_ml=MINI)
    subjects = [str(number) for number in range(17)] * 4
    copied = agreement(prediction_ml=WRIGHT * 4, reference_ml=MINI * 4, subject=subjects)
    assert copied.icc_low == pytest.approx(once.icc_low, abs=0.02)


def test_perfect_shifted_and_failed_volumes():
    assert agreement(prediction_ml=MINI, reference_ml=MINI).icc == 1
    shifted = agreement(prediction_ml=np.add(MINI, 100), reference_ml=MINI)
    assert shifted.icc_low < shifted.icc < 0.8
    failed = agreement(prediction_ml=MINI, reference_ml=MINI, status=["failed", *["ok"] * 16])
    assert (failed.n_cases, failed.n_left_out) == (16, 1)


def test_a_tumour_that_shrank_while_its_prediction_rose_is_shown():
    scores = entry_of(
        "a",
        case=["p-2", "p-10", "q-1", "q-2", "r-1", "r-2", "s-1", "s-2"],
        subject=[*"ppqqrrss"],
        dice=0.5,
        reference_ml=[44, 25, 10, 20, 30, 30.5, 5, 9],
        prediction_ml=[30, 35, 12, 18, 28, 27.5, 5, np.nan],
        status=[*["ok"] * 7, "failed"],
    )
    (found,) = compare(scores).changes
    assert [(c.reference_ml, c.error_ml, c.right_direction) for c in found.changes] == [
        ((44, 25), 24, False),
        ((10, 20), -4, True),
        ((30, 30.5), -1, None),
        ((5, 9), None, False),
    ]
    assert (found.n_right_direction, found.n_with_direction, found.n_failed) == (1, 3, 1)
    assert found.mean_absolute_error_ml == pytest.approx(29 / 3)


def cubes(*places):
    mask = np.zeros((30, 4, 4), np.uint8)
    for place in places:
        mask[4 * place : 4 * place + 2, :2, :2] = 1
    return mask


def test_new_lesions_follow_the_data_sets_order_of_visits(tmp_path, bench):
    # Case b is the earlier. Lesions 1, 2 and 3 are new; the entry had marked 2 before.
    masks = {"b": (cubes(0), cubes(0, 2)), "a": (cubes(0, 1, 2, 3), cubes(0, 1, 2, 5))}
    for case, (reference, prediction) in masks.items():
        save(tmp_path / "references" / f"{case}.nii.gz", reference)
        save(tmp_path / "predictions" / f"{case}.nii.gz", prediction)
    files = ["references/a.nii.gz", "references/b.nii.gz"]
    manifest = tmp_path / "manifest.csv"
    frame_of(case=[*"ab"], subject="p", visit=[2, 1], t1=files, mask=files).to_csv(
        manifest, index=False
    )
    score_folders(tmp_path / "predictions", manifest, out=tmp_path / "run")
    (found,) = compare(tmp_path / "run", new_lesions=True).changes
    assert astuple(found.new_lesions) == (3, 1, 1)
    assert "1 of 3, and 1 false" in bench("compare", tmp_path / "run", "--new-lesions").out
    save(tmp_path / files[0], cubes(0))
    with pytest.raises(InputError, match="other cases or references"):
        compare(tmp_path / "run", new_lesions=True)
