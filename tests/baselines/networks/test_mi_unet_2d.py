from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from lesionbench.baselines.networks.mi_unet_2d import MiUNet2d
from lesionbench.baselines.networks.unet_2d import UNet2d
from support.networks import parameter_count
from support.slices import dice, example_of, taught


def test_it_differs_from_unet_2d_by_the_parcellation_alone():
    for name, settings in MiUNet2d.profiles.items():
        assert (
            settings == {**UNet2d.profiles[name], "parcellation": "lddmm"} != UNet2d.profiles[name]
        )


def test_the_paper_networks_have_the_papers_layers():
    assert parameter_count(UNet2d, channels=1) == 21_967_809
    assert parameter_count(MiUNet2d, channels=2) == 21_968_385


def look_alikes(random):
    """Each slice has four equal dark discs, of which the parcellation calls two ventricles."""
    seeds = np.zeros((32, 32, 24), np.uint8)
    for z in range(24):
        for number, cell in enumerate(random.permutation(4)):
            x, y = 16 * np.array(divmod(cell, 2)) + random.integers(5, 11, 2)
            seeds[x, y, z] = 1 + number % 2
    disc = (np.hypot(*np.ogrid[-3:4, -3:4]) <= 3)[..., None]
    lesion, ventricle = (ndimage.binary_dilation(seeds == kind, disc) for kind in (1, 2))
    image = random.normal(0, 0.3, seeds.shape) - 3 * (lesion | ventricle)
    # Registration is never exact.
    tissues = np.roll(np.where(ventricle, 3, 2), 1, random.integers(2))
    return example_of(image, lesion, (tissues,))


@pytest.mark.slow
def test_the_parcellation_tells_lesions_from_ventricles(tmp_path):
    random = np.random.default_rng(0)
    *examples, unseen = (look_alikes(random) for _ in range(7))
    lesion, ventricle = unseen.classes > 0, unseen.inputs.maps[0] == 3

    def with_maps(example, *maps):
        return replace(example, inputs=replace(example.inputs, maps=maps))

    small = {"steps": 100, "patch": [16, 16]}
    _, informed = taught(MiUNet2d, examples, tmp_path / "a", **small)
    _, plain = taught(UNet2d, list(map(with_maps, examples)), tmp_path / "b", **small)
    found, guessed = informed(unseen) > 0, plain(with_maps(unseen)) > 0
    assert dice(found, lesion) > dice(guessed, lesion) + 0.1
    assert found[ventricle].sum() < guessed[ventricle].sum()
    blind = informed(with_maps(unseen, np.zeros_like(unseen.classes))) > 0
    assert dice(blind, lesion) < dice(found, lesion) - 0.1
