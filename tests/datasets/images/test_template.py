import subprocess
import sys

import numpy as np
import pytest

from lesionbench.datasets.images.template import load_template


@pytest.mark.parametrize("spacing", [1.0, 2.0, 3.5])
def test_the_template_keeps_its_size_and_symmetry_at_any_spacing(spacing):
    template = load_template(spacing)
    grid = template.t1.grid
    np.testing.assert_allclose(grid.spacing, spacing)
    assert template.brain.sum() * grid.voxel_ml == pytest.approx(1886, rel=0.01)
    assert grid.affine[0] @ [(grid.shape[0] - 1) / 2, 0, 0, 1] == pytest.approx(0)
    np.testing.assert_allclose(template.white, template.white[::-1], atol=0.01)
    assert 0.99 < (template.grey + template.white).max() < 1.01
    assert template.t1.data[template.white > 0.9].mean() > 0.8


def test_shared_arrays_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        load_template(2.0).grey[0, 0, 0] = 1


def test_preprocessing_imports_nothing_heavy():
    script = (
        "import sys, lesionbench.datasets.preprocessing.prepare\n"
        "from lesionbench.datasets.images.template import load_template\n"
        "load_template(4.0)\n"
        "print(*{'nilearn', 'torch', 'SimpleITK', 'scipy.ndimage'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", script], text=True).strip()
