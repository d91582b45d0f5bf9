"""Each way to the nearest point against all pairs, on masks large enough to take it."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.distance import cdist

from lesionbench.benchmark.metrics import nearest
from lesionbench.benchmark.metrics.box import cut_box
from lesionbench.benchmark.metrics.surfaces import surface_of

AS_IF_MANY = {"_MANY_QUERIES": 0, "_VOXELS_PER_QUERY": np.inf}
WAYS = {
    "as chosen": {},
    "only nearby queries look around": {"_MANY_MORE_QUERIES": 0},
    "axis by axis": {**AS_IF_MANY, "_SUMS_PER_VOXEL": np.inf},
    "distance transform": {**AS_IF_MANY, "_SUMS_PER_VOXEL": 0},
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("spacing", [(1, 1, 1), (0.9, 0.45, 3), (4, 1.1, 0.7), (0.8, 1.3)])
@pytest.mark.parametrize("apart", [False, True])
def test_every_way_is_exact(monkeypatch, way, spacing, apart):
    for name, value in WAYS[way].items():
        monkeypatch.setattr(nearest, name, value)
    shape = (45, 31, 37) if len(spacing) == 3 else (301, 187)
    random = np.random.default_rng(0)
    queries, targets = random.random(shape) < 0.08, random.random(shape) < 0.02
    targets[20:] = targets[:, 9:22] = False
    queries[: 30 * apart] = False
    box, *flat = cut_box(queries, targets, np.array(spacing))
    found = nearest.nearest_distances(box, *map(np.flatnonzero, flat))
    expected = cdist(np.argwhere(queries) * spacing, np.argwhere(targets) * spacing).min(axis=1)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("row", range(17, 26))
@pytest.mark.parametrize("others", [(12,), (9, 12)])
def test_the_border_at_every_length_of_row(row, others):
    mask = np.random.default_rng(row).random((*others, row)) < 0.9
    box, flat, _ = cut_box(mask, mask, np.ones(mask.ndim))
    found = box.indices(surface_of(box, flat, "border").sources)
    np.testing.assert_array_equal(found.T, np.argwhere(mask & ~ndimage.binary_erosion(mask)))
