import numpy as np
from scipy.ndimage import gaussian_filter

from lesionbench.baselines.forests.forest_44_features import Forest44Features, tidied
from lesionbench.datasets.images.volume import Grid
from support.forests import ball, held_out_dice, phantom, trained

SHAPE = (24, 24, 16)


class IntensitiesOnly(Forest44Features):
    def features(self, bank, context):
        return [super().features(bank, context)[0][:4]]


def textured(seed):
    """Rough noise in the lesion and smooth noise around it, with the same histogram."""
    rng = np.random.default_rng(seed)
    lesion, rough = ball(SHAPE, rng.integers(7, (17, 17, 9)), 6), rng.normal(size=(4, *SHAPE))
    smooth = gaussian_filter(rng.normal(size=(4, *SHAPE)), (0, 1.2, 1.2, 1.2), mode="wrap")
    return phantom(np.where(lesion, rough, smooth / smooth.std()), lesion)


def test_four_sequences_give_44_standardised_features():
    groups = Forest44Features().features(textured(0).bank, None)
    assert [len(group) for group in groups] == [16, 4, 4, 16, 4]
    np.testing.assert_allclose(np.concatenate(groups).std(axis=1), 1, atol=1e-3)


def test_it_finds_a_lesion_by_texture_alone(tmp_path):
    cases = [textured(seed) for seed in range(5)]
    full, plain = (
        held_out_dice(*trained(kind, cases[:3], tmp_path, trees=8, samples=2500), cases[3:])
        for kind in (Forest44Features, IntensitiesOnly)
    )
    assert full > 0.7
    assert plain < 0.3


def test_closing_fills_a_hole_and_opening_removes_a_speck():
    mask = np.zeros((3, 24, 24), bool)
    mask[1, 1:13, 1:13], mask[1, 6, 6], mask[1, 20, 20] = True, False, True
    axial_first = Grid(mask.shape, np.eye(4)[:, [2, 0, 1, 3]])
    closing, opening = (tidied(mask, axial_first, kind) for kind in ("closing", "opening"))
    assert (closing[1, 6, 6], closing[1, 20, 20], closing.sum()) == (True, True, 145)
    assert (opening[1, 6, 6], opening[1, 20, 20], opening.sum()) == (False, False, 143)
