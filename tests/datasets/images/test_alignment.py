from itertools import permutations, product

import nibabel as nib
import numpy as np
import pytest

from lesionbench.datasets.images.alignment import describe_grid, on_grid, same_grid
from lesionbench.datasets.images.volume import Grid, Volume

AFFINE = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.3, 0.1) * (0.5, 1, 4), [9, -8, 7])


@pytest.mark.parametrize("shape", [(3, 4, 5), (4, 4, 4), (5, 1, 5)])
def test_all_48_ways_to_store_a_grid(shape):
    volume = Volume(np.arange(np.prod(shape), dtype=np.uint8).reshape(shape), AFFINE)
    for order, signs in product(permutations(range(3)), product((1, -1), repeat=3)):
        image = nib.Nifti1Image(volume.data, AFFINE).as_reoriented(np.transpose([order, signs]))
        stored = Volume(np.asarray(image.dataobj), image.affine.astype(np.float32))
        np.testing.assert_array_equal(on_grid(stored, volume.grid).data, volume.data)


@pytest.mark.parametrize(
    ("change", "same"),
    [
        (nib.affines.from_matvec(np.eye(3), [1e-3, 0, 0]), True),
        (np.diag([1 + 1e-6, 1, 1, 1]), True),
        (nib.affines.from_matvec(np.eye(3), [0, 0, 0.1]), False),
        (np.diag([1.001, 1, 1, 1]), False),
        (np.diag([-1, 1, 1, 1]), False),
        (nib.affines.from_matvec(nib.eulerangles.euler2mat(0.001)), False),
    ],
)
def test_rounding_is_the_same_grid_and_anything_more_is_not(change, same):
    shape = (200, 200, 20)
    assert same_grid(Grid(shape, AFFINE @ change), Grid(shape, AFFINE)) is same


def test_description():
    grid = Grid((3, 4, 5), nib.affines.from_matvec(np.diag([-1, 1, 2.5]), [90, -0.0, 1.25]))
    assert describe_grid(grid) == "shape 3×4×5, spacing 1×1×2.5 mm, origin (90, 0, 1.25), axes LAS"
