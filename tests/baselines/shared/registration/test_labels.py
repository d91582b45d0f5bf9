import nibabel as nib
import numpy as np

from lesionbench.baselines.shared.registration.labels import (
    GREY_MATTER,
    VENTRICLE,
    WHITE_MATTER,
    template_labels,
)
from lesionbench.datasets.images.resampling import resample
from lesionbench.datasets.images.template import load_template
from lesionbench.datasets.images.volume import Volume
from support.warps import dice, read_at


def test_landmarks_get_their_tissue():
    landmarks = {
        "frontal horn": ((5, 14, 10), VENTRICLE),
        "atrium": ((26, -44, 12), VENTRICLE),
        "third ventricle": ((0, -14, 0), 0),
        "fourth ventricle": ((0, -44, -32), 0),
        "putamen": ((25, 6, 0), GREY_MATTER),
        "centrum semiovale": ((26, -14, 36), WHITE_MATTER),
        "air": ((90, 80, 100), 0),
    }
    for name, (point, label) in landmarks.items():
        sides = np.array([point, np.multiply(point, (-1, 1, 1))])
        assert read_at(template_labels(), sides, order=0).tolist() == [label, label], name


def test_the_t1_is_darkest_in_ventricles_and_brightest_in_white_matter():
    t1, labels = load_template().t1.data, template_labels().data
    fluid, grey, white = (t1[labels == k].mean() for k in (VENTRICLE, GREY_MATTER, WHITE_MATTER))
    assert fluid < 0.7 * grey < 0.6 * white


def test_the_ventricles_agree_with_cerebra(real_data):
    # CerebrA is drawn on the 2009c template and ours is 2009a: one space, but another grid.
    image = nib.load(real_data / "atlases" / "cerebra-labels.mgz")
    atlas = Volume(np.isin(image.dataobj, (41, 92)).astype(np.uint8), image.affine)
    labels = template_labels()
    found, published = labels.data == VENTRICLE, resample(atlas, labels.grid, labels=True).data > 0
    assert dice(found, published) > 0.85
    assert 0.9 < found.sum() / published.sum() < 1.1
