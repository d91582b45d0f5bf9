import numpy as np
import pytest
import torch
from monai import metrics
from monai.data import MetaTensor, decollate_batch, list_data_collate
from monai.networks import one_hot

from lesionbench import InputError, ScoreAccumulator, score

CHOICES = {"convention": "monai", "metrics": ["dice", "hd95", "assd"]}


def labels(seed, dimensions=3, samples=3):
    """Two labelled boxes in each sample."""
    random = np.random.default_rng(seed)
    batch = torch.zeros(samples, 1, *(14, 12, 10)[:dimensions])
    for sample in batch:
        for label, corner in ((1, 0), (2, 4)):
            starts = corner + random.integers(0, 3, dimensions)
            sample[0][tuple(slice(start, start + 4) for start in starts)] = label
    return batch


PREDICTED, TRUE = labels(0), labels(1)
SPACINGS = [[1.0, 1.0, 3.0], [0.5, 2.0, 1.0], [2.0, 1.0, 1.5]]


def assert_as_in_monai(scores, predicted, true, spacing, *, first=False):
    expected = {
        "dice": metrics.compute_dice(predicted, true, first),
        "hd95": metrics.compute_hausdorff_distance(
            predicted, true, first, percentile=95, spacing=spacing
        ),
        "assd": metrics.compute_average_surface_distance(
            predicted, true, first, symmetric=True, spacing=spacing
        ),
    }
    for metric, values in expected.items():
        found = [row.values[metric] for row in scores.rows]
        assert found == pytest.approx(values.flatten().tolist(), rel=1e-5)


def with_affines(batch, spacings):
    affines = (torch.diag(torch.tensor([*spacing, 1.0, 1.0][:4])) for spacing in spacings)
    return list_data_collate(list(map(MetaTensor, batch, affines)))


def nested(batch):
    return torch.cat([batch > 0, batch == 2], 1).float()


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("form", ["channels", "labels", "mixed", "softmax", "affines", "list"])
def test_every_form_of_a_batch_scores_as_in_monai(form, dimensions):
    predicted, true = labels(0, dimensions), labels(1, dimensions)
    hot = one_hot(predicted, 3), one_hot(true, 3)
    spacing = [row[:dimensions] for row in SPACINGS]
    placed = [with_affines(each, spacing) for each in hot]
    soft = (5 * hot[0]).requires_grad_().softmax(1).bfloat16()
    axes = {"axes": "BCHW"} if dimensions == 2 else {}
    pair, options = {
        "channels": (hot, {"spacing": torch.tensor(spacing)}),
        "labels": ((predicted, true), {"spacing": spacing, "regions": "labels"}),
        "mixed": ((predicted, hot[1]), {"spacing": spacing}),
        "softmax": ((soft, true), {"spacing": spacing, "threshold": 0.5}),
        "affines": ((hot[0], placed[1]), axes),
        "list": (map(decollate_batch, placed), axes),
    }[form]
    scores = score(*pair, **options, **CHOICES)
    assert [(row.case, row.region) for row in scores.rows[1:3]] == [
        ("case-0", "2"),
        ("case-1", "1"),
    ]
    assert_as_in_monai(scores, *hot, spacing)


def test_overlapping_channels_are_all_scored_and_the_background_on_request():
    pair = nested(PREDICTED), nested(TRUE)
    assert_as_in_monai(score(*pair, spacing=1, **CHOICES), *pair, 1, first=True)
    pair = one_hot(PREDICTED, 3), one_hot(TRUE, 3)
    scores = score(*pair, spacing=1, include_background=True, **CHOICES)
    assert_as_in_monai(scores, *pair, 1, first=True)


def test_regions_join_channels_as_they_join_labels():
    choices = {"spacing": 1, "regions": "whole=1+2,core=2"}
    by_channel = score(one_hot(PREDICTED, 3), one_hot(TRUE, 3), **choices)
    assert by_channel.to_frame().equals(score(PREDICTED, TRUE, **choices).to_frame())


def test_one_mask_may_be_bfloat16_with_a_gradient():
    mask = TRUE[0, 0].clone().requires_grad_().bfloat16()
    assert score(mask, TRUE[0, 0], spacing=torch.ones(3))["dice"] == 1


def test_shapes_of_one_mask_stay_one_mask():
    assert len(score(PREDICTED[0, 0, ..., None], TRUE[0, 0, ..., None], spacing=1).rows) == 1
    assert score(MetaTensor(PREDICTED[:1]), MetaTensor(TRUE[:1])).rows[0].case == "case"
    flat = with_affines(labels(0, 2, 1), [[1.0, 1.0]])
    with pytest.warns(UserWarning, match="axes='BCHW'") as caught:
        score(flat, flat)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("prediction", "reference", "options", "fix"),
    [
        (PREDICTED[:, 0], TRUE[:, 0], {}, "Name the axes"),
        (PREDICTED, TRUE[:, 0], {}, r"labels\[:, None\]"),
        (PREDICTED, TRUE, {"axes": "BCHW"}, "give both 4 axes"),
        (PREDICTED, TRUE[:2], {}, "one size"),
        (PREDICTED.movedim(1, -1), TRUE.movedim(1, -1), {}, "channels come last"),
        (one_hot(PREDICTED, 3) * 0.9, TRUE, {}, "`threshold`"),
        (one_hot(PREDICTED, 3), nested(TRUE), {}, "same channels"),
        (nested(PREDICTED), TRUE, {}, "label 2"),
        (nested(PREDICTED), TRUE.clamp(max=1), {}, "include_background"),
        (one_hot(PREDICTED, 3).flip(1), one_hot(TRUE, 3).flip(1), {}, "include_background"),
        (nested(PREDICTED), nested(TRUE), {"convention": "brats23"}, "regions='labels'"),
        (PREDICTED, TRUE, {"spacing": list(torch.tensor(SPACINGS).T)}, "torch.stack"),
        (PREDICTED, TRUE, {"cases": ["a", "a", "b"]}, "an id of its own"),
        (MetaTensor(PREDICTED), TRUE, {}, "brings its own"),
        (MetaTensor(PREDICTED), with_affines(TRUE, SPACINGS), {"spacing": None}, "another grid"),
    ],
)
def test_what_is_ambiguous_is_refused_with_a_fix(prediction, reference, options, fix):
    with pytest.raises(InputError, match=fix):
        score(prediction, reference, **{"spacing": 1, **options})


def test_an_epoch_scores_the_same_in_batches_of_any_size():
    true = with_affines(TRUE, SPACINGS)
    epoch = ScoreAccumulator(**CHOICES)
    for part in (slice(2), slice(2, 3)):
        epoch.update(MetaTensor(PREDICTED[part], true[part].affine), true[part])
    assert epoch.compute().to_frame().equals(score(PREDICTED, true, **CHOICES).to_frame())
    with pytest.raises(InputError, match="added already"):
        epoch.update(PREDICTED[:1], true[:1], cases=["case-0"])
    with pytest.raises(InputError, match="the first had lesion"):
        epoch.update(one_hot(PREDICTED, 3), true)
    assert len(epoch) == 3
    epoch.reset()
    with pytest.raises(InputError, match="No batch"):
        epoch.compute()


def test_a_later_patch_inside_a_lesion_keeps_the_first_batchs_background():
    epoch = ScoreAccumulator(spacing=1)
    epoch.update(one_hot(PREDICTED, 3), one_hot(TRUE, 3))
    inside = one_hot(torch.ones_like(TRUE[:1]), 3)
    assert epoch.update(inside, inside)["dice", "1"] == 1
