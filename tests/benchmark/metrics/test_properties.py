import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from lesionbench import score
from lesionbench.benchmark.metrics.box import cut_box
from lesionbench.benchmark.metrics.catalog import CONVENTIONS
from lesionbench.benchmark.metrics.nearest import nearest_distances

DISTANCES = ["hd", "hd95", "assd"]
METRICS = ["dice", "jaccard", "surface_dice", "lesion_f1", "lesion_count_difference", *DISTANCES]

# The scorers of BraTS since 2024 erase predicted lesions or misread the spacing.
conventions = st.sampled_from([name for name, known in CONVENTIONS.items() if not known.tasks])
spacings = st.tuples(*[st.sampled_from([0.4, 0.9, 1.0, 1.5, 6.5])] * 3)


@st.composite
def pairs(draw):
    """Blocks of noise with empty space between them and around them."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    masks = np.zeros((2, *random.integers(4, 45, 3)), bool)
    for mask in masks:
        for _ in range(random.integers(1, 5)):
            corner = random.integers(0, mask.shape)
            block = mask[tuple(map(slice, corner, corner + random.integers(1, 16, 3)))]
            block |= random.random(block.shape) < random.choice([0.3, 1])
            mask[tuple(corner)] = True
    return tuple(np.pad(mask, 1) for mask in masks)


def values(masks, spacing, convention, metrics=METRICS, **choices):
    scores = score(*masks, spacing=spacing, convention=convention, metrics=metrics, **choices)
    return dict(scores.rows[0].values)


@given(pairs(), spacings, conventions)
def test_symmetry(masks, spacing, convention):
    metrics = [*(name for name in METRICS if name != "lesion_f1"), "precision", "recall"]
    swapped = values(masks[::-1], spacing, convention, metrics)
    swapped["precision"], swapped["recall"] = swapped["recall"], swapped["precision"]
    assert swapped == pytest.approx(values(masks, spacing, convention, metrics))


@given(pairs(), spacings, conventions, st.tuples(*[st.integers(0, 20)] * 3))
def test_translation(masks, spacing, convention, shift):
    moved = [np.pad(mask, [(before, 2) for before in shift]) for mask in masks]
    assert values(moved, spacing, convention) == pytest.approx(values(masks, spacing, convention))


@given(pairs(), spacings, conventions, st.permutations(range(3)), st.sets(st.integers(0, 2)))
def test_order_and_direction_of_axes(masks, spacing, convention, order, flips):
    turned = [np.flip(mask, tuple(flips)).transpose(order).copy() for mask in masks]
    assert values(turned, np.take(spacing, order), convention) == pytest.approx(
        values(masks, spacing, convention)
    )


@given(pairs(), spacings, conventions, st.sampled_from([0.25, 0.7, 3.0]))
def test_distances_scale_with_spacing(masks, spacing, convention, factor):
    plain = values(masks, spacing, convention)
    expected = plain | {name: factor * plain[name] for name in DISTANCES}
    scaled = values(masks, np.multiply(spacing, factor), convention, tolerance_mm=factor)
    assert scaled == pytest.approx(expected)


@given(pairs(), spacings)
def test_every_nearest_distance_is_exact(masks, spacing):
    box, *flat = cut_box(*masks, np.array(spacing))
    found = nearest_distances(box, *map(np.flatnonzero, flat))
    expected = cdist(*(np.argwhere(mask) * spacing for mask in masks)).min(axis=1)
    np.testing.assert_allclose(found, expected, atol=1e-9)
