"""The conventions of 2024 to 2026, against their scorers: see tools/official_scores.py."""

import csv
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from lesionbench import InputError, score
from lesionbench.benchmark.metrics import lesion_distances, pairing
from lesionbench.benchmark.metrics.brats_tasks import TUMOUR
from lesionbench.benchmark.scoring.options import ScoringOptions
from lesionbench.benchmark.statistics.ranking import official_metrics
from lesionbench.datasets.dataset import Case, Dataset
from support.masks import filled
from support.scenes import TASKS, cases, probabilities, scene


def stored(convention):
    lines = Path(__file__).with_name(f"official_{convention}.csv").read_text().splitlines()
    by_case = groupby(csv.DictReader(lines), lambda line: tuple(line.values())[:3])
    return {case: {line["region"]: line for line in own} for case, own in by_case}


OFFICIAL = {convention: stored(convention) for convention in TASKS}
OVERFLOWING = "", "specks-2", "1 1 1"


@pytest.mark.parametrize(
    ("convention", "task", "name", "spacing"),
    [(each, *case) for each in TASKS for case in cases(each) if case != OVERFLOWING],
)
def test_scores_are_those_of_the_official_code(convention, task, name, spacing):
    # Ties between lesions must fall alike however the arrays lie in memory.
    masks = [np.asarray(mask, order="CF"[len(task) % 2]) for mask in scene(name, task)]
    expected = OFFICIAL[convention][task, name, spacing]
    columns = list(next(iter(expected.values())))[4:]
    choices = {"spacing": [*map(float, spacing.split())], "convention": convention}
    choices |= {"task": task} if task else {"soft": probabilities(masks[0])}
    metrics = [c for c in columns if c not in ("found_lesions", "false_positives") and "@" not in c]
    ours = {row.region: row.columns() for row in score(*masks, metrics=metrics, **choices).rows}
    if convention == "brats24":
        within = ("surface_dice", "lesion_surface_dice")
        for row in score(*masks, metrics=within, tolerance_mm=0.5, **choices).rows:
            own = ours[row.region]
            own |= {f"{metric}@0.5": value for metric, value in row.values.items()}
            own["false_positives"] = own["predicted_lesions"] - own["confirmed_lesions"]
    assert ours.keys() == expected.keys()
    theirs = {(r, c): float(line[c]) for r, line in expected.items() for c in columns if line[c]}
    assert {(r, c): ours[r][c] for r, c in theirs} == pytest.approx(theirs, abs=1e-6, nan_ok=True)


def remarks(masks, spacing=1, **choices):
    return " ".join(score(*masks, spacing=spacing, **choices).remarks)


def test_isles26_counts_every_lesion_where_its_scorer_overflows_and_says_so():
    scores = score(*scene("specks-2"), spacing=1, convention="isles26")
    assert OFFICIAL["isles26"][OVERFLOWING]["lesion"]["lesion_count_difference"] == "244"
    assert scores["lesion_count_difference"] == 1085 - 9
    assert "overflow" in " ".join(scores.remarks)
    assert "overflow" not in remarks(scene("chains-0"), convention="isles26")


def test_quirks_are_remarked_on_where_they_apply():
    masks = scene("27-voxels", "gli")
    assert "task gli and the seg parser" in remarks(masks, convention="brats26")
    choices = {"convention": "brats26", "task": "goat"}
    assert not remarks(masks, **choices)
    assert not remarks(masks, 1.0000001, **choices)
    assert "not 1 mm cubes" in remarks(masks, 2, **choices)
    assert "undefined scores" in remarks(scene("apart", "goat"), **choices)
    assert not remarks(masks, convention="brats24", task="gli")
    assert "distorted" in remarks(scene("balls-0", "gli"), convention="brats24", task="gli")
    assert "not joined" in remarks(masks, convention="brats24", task="gli", regions="ET=1+3")


@pytest.mark.parametrize(
    ("ids", "typed", "task"),
    [
        (["BraTS-PED-00224-000"], None, "ped"),
        (["BraTS-MEN-RT-0004-1"], None, "men-rt"),
        (["BraTS-MEN-00004-000"], None, "men"),
        (["BraTS-GoAT-00000"], None, "goat"),
        (["BraTS-GLI-00000-000"], "GoAT", "goat"),
        (["a"], "mets", "met"),
        (["BraTS-PED-00224-000", "BraTS-MET-00630-001"], None, None),
    ],
)
def test_the_task_comes_from_the_option_or_the_data_set(ids, typed, task):
    listed = (Case(id=each, subject=each, study="", images={}, masks=()) for each in ids)
    dataset = Dataset(name="cases", cases=tuple(listed))
    options = ScoringOptions.for_dataset(dataset, convention="brats26", task=typed)
    assert options.task == task
    stored = ScoringOptions.from_record("brats26", options.metrics, options.recorded())
    assert stored.task == (task or "gli")


def test_a_task_adds_its_regions_to_a_layouts_where_the_labels_exist():
    def regions(convention, own):
        labels = {"core": 1, "oedema": 2, "enhancing": 3}
        dataset = Dataset(name="cases", cases=(), layout="brats2023", labels=labels, regions=own)
        return list(ScoringOptions(convention=convention).scheme(dataset).regions)

    assert regions("brats26", TUMOUR) == ["WT", "TC", "ET", "NETC", "SNFH"]
    assert regions("brats23", TUMOUR) == ["WT", "TC", "ET"]
    assert regions("brats26", {"WT": (1, 2, 3)}) == ["WT"]


def test_options_that_are_not_given_are_not_recorded():
    assert ScoringOptions(convention="brats23").recorded() == {"tolerance_mm": 1.0}


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"task": "ped"}, "has no tasks"),
        ({"convention": "brats26", "task": "pde"}, "'ped'"),
        ({"convention": "brats26", "task": ""}, "Unknown task"),
        ({"convention": "brats26", "task": "men-rt"}, "label 3.*task men-rt"),
        ({"convention": "brats26", "tolerance_mm": 2}, "own tolerances"),
        ({"match_iou": 25}, "from 0 to 1"),
    ],
)
def test_bad_choices(choices, cause):
    with pytest.raises(InputError, match=cause):
        score(*scene("apart", "gli"), spacing=1, **choices)


@pytest.mark.parametrize("convention", ["medpy", "atlas", "isles26", "brats26"])
@pytest.mark.parametrize(
    ("iou", "expected"), [(0, (1 / 3, 1, 1 / 2)), (0.5, (1 / 3, 1, 1 / 2)), (0.51, (0, 0, 0))]
)
def test_one_to_one_matching_at_a_chosen_iou(convention, iou, expected):
    reference = filled(np.s_[:8, 0, 0])
    prediction = filled(np.s_[:4, 0, 0], np.s_[5:, 0, 0], np.s_[7, 7, 7])
    choices = {"convention": convention, "regions": "1", "match_iou": iou}
    metrics = "lesion_precision,lesion_recall,lesion_f1"
    values = score(prediction, reference, spacing=1, metrics=metrics, **choices).rows[0].values
    assert tuple(values.values()) == pytest.approx(expected)


def test_specificity_and_lesion_precision_and_recall():
    def values(*masks):
        metrics = "specificity,lesion_precision,lesion_recall"
        return tuple(score(*masks, spacing=1, metrics=metrics).rows[0].values.values())

    reference = filled(np.s_[:8, 0, 0], np.s_[0, 4, 4])
    prediction = filled(np.s_[:4, 0, 0], np.s_[5:, 0, 0], np.s_[7, 7, 7])
    assert values(prediction, reference) == pytest.approx((502 / 503, 2 / 3, 1 / 2))
    assert values(filled(), reference) == (1, 0, 0)
    assert values(prediction, filled()) == (504 / 512, 0, 0)
    assert values(filled(), filled()) == values(*[filled(np.s_[:])] * 2) == (1, 1, 1)


def test_many_lesions_are_paired_as_well_as_few(monkeypatch):
    def summed_dice():
        scores = score(*scene("chains-0"), spacing=1, convention="brats26", task="men-rt")
        return scores["lesion_dice"] * scores["found_lesions"]

    dense = summed_dice()
    monkeypatch.setattr(pairing, "_MOST_DENSE_COSTS", 0)
    assert summed_dice() == pytest.approx(dense)


@pytest.mark.parametrize("convention", ["medpy", "monai", "deepmind"])
@pytest.mark.parametrize("shape", [(50, 44, 40), (150, 170)])
@pytest.mark.parametrize("density", [0.15, 0.5])
def test_a_nested_surface_gives_the_same_values(monkeypatch, convention, shape, density):
    random = np.random.default_rng(0)
    prediction, reference = random.random(shape) < density, random.random(shape) < 0.0005
    prediction[24], reference[15:35, 8:20] = False, True

    def values(fewest_points):
        monkeypatch.setattr(lesion_distances, "_FEWEST_NESTED_POINTS", fewest_points)
        monkeypatch.setattr(lesion_distances, "_MOST_REPEATED_POINTS", -1)
        choices = {"metrics": "lesion_hd95,lesion_surface_dice", "tolerance_mm": 3}
        spacing = (0.7, 1, 2.5)[: len(shape)]
        return score(prediction, reference, spacing=spacing, convention=convention, **choices)

    assert values(10).rows[0].values == pytest.approx(values(np.inf).rows[0].values, abs=1e-9)


def test_a_challenge_ranks_on_its_own_metrics_if_all_were_scored():
    scored = ScoringOptions(convention="isles26").metrics
    assert len(official_metrics("isles26", scored)) == 5
    assert official_metrics("isles26", ["dice"]) == official_metrics("isles22", scored) == []
