import json

import numpy as np
import pytest
from scipy import stats

from lesionbench.api.compare import compare
from lesionbench.benchmark.metrics.catalog import CONVENTIONS
from lesionbench.benchmark.statistics.groups import case_groups
from lesionbench.benchmark.statistics.matrix import align
from lesionbench.errors import InputError
from support.score_tables import csv_of, entry_of, frame_of, run_of

A, B = np.random.default_rng(0).uniform(0.3, 0.9, (2, 30))
COHORT = {"name": "cohort", "fingerprint": "cohort-1"}


def test_scans_of_one_subject_count_once_even_if_only_one_table_knows_it():
    subject = [f"s{number // 3}" for number in range(30)]
    (pair,) = compare(entry_of("a", dice=A), entry_of("b", dice=B, subject=subject)).pairs
    means = (A - B).reshape(10, 3).mean(axis=1)
    assert (pair.n_cases, pair.n_subjects) == (30, 10)
    assert pair.p_wilcoxon == pytest.approx(stats.wilcoxon(means).pvalue)
    assert (pair.ci_low, pair.ci_high) == pytest.approx(
        tuple(stats.ttest_1samp(means, 0).confidence_interval())
    )


def test_the_order_of_rows_changes_nothing(tmp_path):
    rows = frame_of(dice=A, study=["x", "y"] * 15, reference_ml=B)
    other = csv_of(tmp_path / "b.csv", dice=B)
    results = [
        compare(csv_of(tmp_path / "a.csv", **ordered), other).document()
        for ordered in (rows, rows.sample(frac=1, random_state=1))
    ]
    assert results[0] == results[1]


@pytest.mark.parametrize("count", [1, 2, 4, 5, 30])
@pytest.mark.parametrize("shift", [0, 0.1])
def test_degenerate_differences_give_a_statement_and_no_nan(count, shift):
    result = compare(entry_of("a", dice=A[:count] + shift), entry_of("b", dice=A[:count]))
    json.dumps(result.document(), allow_nan=False)
    (pair,) = result.pairs
    assert pair.mean_difference == pytest.approx(shift)
    assert pair.note.startswith("no spread" if shift else "identical")
    assert pair.p_t == (None if shift else 1)
    assert (pair.points is None) == (pair.ci_low is not None) == (count >= 5)
    assert any("too few" in note for note in result.notes) == (count < 6)


def test_the_size_needed_grows_with_the_correction():
    entries = [entry_of(str(n), dice=A[:8] * (1 - n / 10)) for n in range(5)]
    result = compare(entries)
    assert "at least 9 subjects" in result.notes[0]
    assert {pair.p_holm for pair in result.pairs} == {10 * 2 / 2**8}


def test_better_follows_the_direction_of_the_metric():
    result = compare(entry_of("a", dice=A, hd=A), entry_of("b", dice=A / 2, hd=A / 2))
    assert [(pair.metric, pair.better) for pair in result.pairs] == [("dice", "a"), ("hd", "b")]


@pytest.mark.parametrize("cell", ["", "nan", "inf", "-inf", "#N/A"])
@pytest.mark.parametrize("metric", ["dice", "hd95", "volume_difference_ml"])
def test_a_cell_without_a_value_never_helps(tmp_path, cell, metric):
    worst = 0.0 if metric == "dice" else 900.0
    gap = csv_of(tmp_path / "gap.csv", recall=[0.5, 0.5], **{metric: ["0.5", cell]})
    result = compare(gap, entry_of("bad", **{metric: [0.5, worst]}))
    assert result.pairs[0].n_cases == 2
    assert result.pairs[0].mean_difference * (1 if metric == "dice" else -1) <= 0
    assert any("count as the worst" in note for note in result.notes)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ({"dataset": {"name": "other", "fingerprint": "2"}}, "data sets differ.*other"),
        ({"split": {"name": "holdout", "fingerprint": "2"}}, "folds differ.*kfold.*holdout"),
        ({"convention": "monai"}, "conventions differ: medpy against monai"),
        ({"scoring": {"connectivity": 6}}, "scoring options differ: connectivity"),
        ({"dataset": COHORT | {"regions": {"lesion": [1]}}}, "regions differ"),
        ({"dataset": COHORT | {"ignore": [2]}}, "ignored labels differ"),
    ],
)
def test_runs_that_differ_are_refused_even_behind_a_table_that_matches_both(
    tmp_path, record, message
):
    runs = run_of(tmp_path / "a", dice=A), run_of(tmp_path / "b", record, dice=B)
    with pytest.raises(InputError, match=message):
        compare(entry_of("bare", dice=A), *runs)


@pytest.mark.parametrize(
    ("column", "one", "other", "message"),
    [
        ("reference_ml", [1, 2, 3], [1, 2, 4], "c0002 has 3 ml against 4 ml"),
        ("subject", list("ppq"), list("pqq"), "subjects differ"),
        ("fold", list("001"), list("011"), "folds differ"),
        ("region", "WT", "ET", "regions differ: WT against ET"),
        ("convention", "medpy", "monai", "conventions differ"),
        ("case", list("xyz"), list("xyw"), "'a' lacks w and 'b' lacks z"),
    ],
)
def test_bare_tables_are_held_to_what_they_show(column, one, other, message):
    with pytest.raises(InputError, match=message):
        compare(
            entry_of("a", dice=A[:3], **{column: one}), entry_of("b", dice=B[:3], **{column: other})
        )


def test_ready_made_masks_compare_with_a_trained_run(tmp_path):
    masks = run_of(tmp_path / "masks", {"split": None, "scoring": {"threshold": 0.5}}, dice=A)
    result = compare(masks, run_of(tmp_path / "trained", dice=B, fold=["1", "2"] * 15))
    assert result.pairs[0].mean_difference == pytest.approx(np.mean(A - B))
    assert any("ready-made" in note for note in result.notes)


def test_cases_are_intersected_only_on_request_and_then_named():
    result = compare(entry_of("a", dice=A), entry_of("b", dice=B[:29]), common_cases=True)
    assert result.pairs[0].n_cases == 29
    assert "c0029" in result.notes[0]


def test_regions_are_tested_apart_and_an_absent_one_is_left_out():
    rows = {
        "case": [f"c{n}" for n in range(10)] * 3,
        "region": np.repeat(["WT", "TC", "ET"], 10),
        "status": ["ok"] * 20 + ["both-empty"] * 10,
    }
    result = compare(entry_of("a", dice=A, **rows), entry_of("b", dice=B, **rows))
    assert {pair.region: pair.mean_difference for pair in result.pairs} == pytest.approx(
        {"WT": np.mean((A - B)[:10]), "TC": np.mean((A - B)[10:20])}
    )
    assert "left out: ET" in result.notes[0]


def test_size_groups():
    entry = entry_of(
        "a",
        dice=A[:7],
        reference_ml=[0, 1, 2, 3, 4, 5, 6],
        extent_x_mm=[0, 19, 20, 5, 5, 19.9999999, 90],
        extent_y_mm=[0, 19, 5, 20, 5, 5, 90],
        extent_z_mm=[0, 24, 5, 5, 25, 5, 90],
    )
    found = {g.name: np.flatnonzero(g.members).tolist() for g in case_groups(align([entry])[0])}
    assert found == {
        "lower": [1, 2], "middle": [3, 4], "upper": [5, 6], "small": [1], "large": [2, 3, 4, 5, 6],
    }  # fmt: skip


def test_groups_are_contrasted_without_the_subjects_they_share():
    subject = ["both", *map(str, range(28)), "both"]
    entry = entry_of("a", dice=A, study=["x"] * 15 + ["y"] * 15, subject=subject)
    (breakdown,) = compare(entry).breakdowns
    (contrast,) = breakdown.contrasts
    assert breakdown.groups[1].summaries[0].mean == pytest.approx(A[15:].mean())
    assert (contrast.n_a, contrast.n_b, contrast.n_left_out) == (14, 14, 1)
    assert contrast.p_rank_sum == pytest.approx(stats.mannwhitneyu(A[1:15], A[15:29]).pvalue)


def test_the_interval_of_a_mean_stays_within_the_range_of_its_metric():
    rare = np.array([0, 0, 0, 0, 1.0])
    dice, hd = compare(entry_of("a", dice=1 - rare, hd=100 * rare)).summaries
    assert (dice.ci_high, hd.ci_low) == (1, 0)
    assert (dice.ci_low, hd.ci_high) == pytest.approx((0.2447, 75.53), rel=1e-3)


def test_a_challenges_convention_ranks_on_its_own_metrics_unless_others_are_named():
    own = list(CONVENTIONS["isles26"].rank_by)
    runs = [
        entry_of(n, convention="isles26", **dict.fromkeys(own, v)) for n, v in (("a", A), ("b", B))
    ]
    assert compare(runs).rankings[0].metrics == own != ["dice"]
    assert compare(runs, metrics=["dice"]).rankings[0].metrics == ["dice"]
