"""Groups from a data set's columns. The scores are synthetic."""

import numpy as np
import pytest
from scipy import stats

from lesionbench import InputError, compare, gate
from lesionbench.benchmark.statistics.significance import kruskal_wallis_p
from support.cohorts import save
from support.score_tables import frame_of, run_of

A, NOISE = np.random.default_rng(0).uniform(0.6, 0.8, (2, 80))
SCANNER = np.array(["GE", "Philips", "Siemens", "GE"] * 20)


@pytest.fixture
def manifest(tmp_path):
    def write(count=80, **columns):
        save(tmp_path / "one.nii.gz", np.ones((2, 2, 2), np.uint8))
        rows = frame_of(t1=["one.nii.gz"] * count, mask="one.nii.gz", **columns)
        rows.to_csv(tmp_path / "manifest.csv", index=False)
        return tmp_path / "manifest.csv"

    return write


def groups_of(values, by, manifest):
    scores = frame_of(dice=A[: len(values)])
    result = compare(scores, by=by, dataset=manifest(len(values), Age=values))
    (breakdown,) = result.breakdowns
    return {group.name: group.summaries[0].n_cases for group in breakdown.groups}, result.notes


def test_a_finished_run_is_grouped_by_its_recorded_data_set(manifest, tmp_path):
    sources = [str(manifest(scanner=SCANNER, name="private"))]
    record = {"dataset": {"name": "cohort", "fingerprint": "1", "sources": sources}}
    b = A - 0.1 * (SCANNER == "Philips") + 0.1 * (NOISE - 0.7)
    runs = run_of(tmp_path / "a", record, dice=A), run_of(tmp_path / "b", record, dice=b)
    result = compare(runs, by="Scanner")
    (breakdown,) = result.breakdowns
    names = ["GE", "Philips", "Siemens"]
    assert [group.name for group in breakdown.groups] == names
    assert breakdown.worst["b"] == "Philips"
    expected = [stats.kruskal(*(v[n == SCANNER] for n in names)).pvalue for v in (A, b, A - b)]
    assert [test.p_kruskal_wallis for test in breakdown.tests] == pytest.approx(expected)
    assert [test.p_holm < 0.05 for test in breakdown.tests] == [False, True, True]
    assert "private" not in str(result.document())
    assert compare(runs).breakdowns == []


@pytest.mark.parametrize(
    ("values", "by", "expected"),
    [
        (list(range(1, 10)), "age", {"under 4": 3, "4 to under 7": 3, "7 and over": 3}),
        (
            [39, 40, 60, "n/a", ""],
            "age:60,40",
            {"under 40": 1, "40 to under 60": 1, "60 and over": 1, "missing": 2},
        ),
        (["39,5", "40,5", "89+"], "age:40", {"under 40": 1, "40 and over": 1, "89+": 1}),
        (["10", "2", "2.0"], "age", {"2": 2, "10": 1}),
        (["old", "Old ", "old", "none"], "age", {"none": 1, "old": 3}),
        ([0] * 20 + [1, 2, 3, 4, 5], "age", {"under 1": 20, "1 and over": 5}),
    ],
)
def test_values_become_ordered_groups(values, by, expected, manifest):
    assert list(groups_of(values, by, manifest)[0].items()) == list(expected.items())


def test_chosen_cuts_and_merged_spellings_are_said(manifest):
    assert any("age:4,7" in note for note in groups_of(list(range(1, 10)), "age", manifest)[1])
    assert any("'m' as 'M'" in note for note in groups_of([*"MMmF"], "age", manifest)[1])


@pytest.mark.parametrize(
    ("by", "count", "message"),
    [
        ("sex", 80, "no column 'sex'.*scanner"),
        ("scanner:3", 80, "no numbers to cut"),
        ("scanner:old", 80, "Cannot read the cuts"),
        ("scanner", 79, "lacks the case c0079"),
        ("scanner", 0, "Give it with `dataset`"),
    ],
)
def test_what_cannot_be_grouped_is_refused(by, count, message, manifest):
    dataset = manifest(count, scanner=SCANNER[:count]) if count else None
    with pytest.raises(InputError, match=message):
        compare(frame_of(dice=A), by=by, dataset=dataset)


def test_a_subject_in_two_groups_is_left_out_of_the_test_and_small_groups_are_marked(manifest):
    scores = frame_of(dice=A[:16], subject=[0, *range(15)])
    dataset = manifest(16, phase=["early", *["late"] * 11, *["early"] * 4])
    (breakdown,) = compare(scores, by="phase", dataset=dataset).breakdowns
    assert [group.small for group in breakdown.groups] == [True, False]
    (test,) = breakdown.tests
    assert (test.n_subjects, test.n_left_out) == (14, 1)
    assert test.p_kruskal_wallis == pytest.approx(stats.mannwhitneyu(A[2:12], A[12:16]).pvalue)


@pytest.mark.parametrize("sizes", [(2, 3, 4), (4, 30, 40)])
def test_groups_that_do_not_differ_are_found_to_at_most_one_time_in_twenty(sizes):
    random = np.random.default_rng(0)
    p = kruskal_wallis_p([random.beta(5, 2, (1500, size)) for size in sizes])
    assert 0.03 < np.mean(p <= 0.05) < 0.062


def test_the_gate_finds_a_drop_on_one_scanner(manifest):
    lost = 0.02 * (NOISE - 0.7) + np.where(SCANNER == "Philips", 0.06, -0.02)
    new, old = frame_of(dice=A - lost), frame_of(dice=A)
    assert gate(new, old).verdict == "pass"
    result = gate(new, old, by="scanner", dataset=manifest(scanner=SCANNER))
    assert [rule.group for rule in result.rules if rule.verdict == "fail"] == ["scanner Philips"]
