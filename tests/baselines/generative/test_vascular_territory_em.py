import numpy as np
import pytest

import lesionbench
from lesionbench import InputError, Volume
from lesionbench.baselines.generative.vascular_territory_em import (
    VascularTerritoryEm,
    healthy_model,
    lesion_atlas,
    lesion_posterior,
    stand_in_territories,
)
from lesionbench.baselines.shared.atlas.template_space import atlas_at
from lesionbench.datasets.images.resampling import resample
from lesionbench.datasets.images.volume_io import read_mask, write_volume
from support.brains import small_brains
from support.tissue_phantoms import GRID, phantom_voxels, shells, sphere
from support.warps import dice

X, Y, _ = np.indices(GRID.shape)
SECTORS = 1 + (X > 19) + 2 * np.digitize(Y, [13, 27])
LESION_AT, DECOYS_AT = (12, 20, 20), [(27, 20, 20), (24, 10, 20)]
LESION, DECOYS = sphere(LESION_AT, 6.5), sphere(DECOYS_AT[0], 3) | sphere(DECOYS_AT[1], 3)
TINY = {"spacing_mm": 4.0, "registration": "affine", "em_rounds": 2}


@pytest.fixture(scope="module")
def voxels():
    tissues = shells()
    bright = np.random.default_rng(1).uniform(150, 220, GRID.shape)
    image = np.where(LESION | DECOYS, bright, np.tensordot((100, 115, 30), tissues, 1))
    return phantom_voxels(image, tissues)


def test_the_lesions_territory_wins_the_vote(voxels):
    outliers = voxels.volume(healthy_model(voxels, 3.5, 30)[2])
    assert dice(outliers, LESION | DECOYS) > 0.9

    def at_decoys(territories):
        prior = lesion_atlas(outliers, territories, 2)
        return np.mean([prior[centre] for centre in DECOYS_AT]) / prior[LESION_AT]

    assert at_decoys(SECTORS) < 0.2 < at_decoys(np.ones_like(SECTORS))


def test_the_vote_adds_no_false_positives(voxels):
    def found(territories):
        posterior = lesion_posterior(voxels, lambda b: lesion_atlas(b, territories, 2), 3.5, 30)
        return voxels.volume(posterior > 0.5)

    voted, unvoted = found(SECTORS), found(np.ones_like(SECTORS))
    assert voted[LESION].mean() > 0.95
    assert np.sum(voted & ~LESION) <= np.sum(unvoted & ~LESION)
    assert not found(SECTORS * (X < 20))[DECOYS].any()


def test_no_outliers_give_no_lesion(voxels):
    assert not lesion_posterior(voxels, lambda b: lesion_atlas(b, SECTORS, 2), 1000, 3).any()


def test_the_stand_in_agrees_with_an_arterial_atlas(real_data):
    atlas, folder = atlas_at(2.0), real_data / "atlases"
    rows = (folder / "arterial-territories.txt").read_text().split("\n")
    arteries = np.array([0, *(int(row.split("|")[3]) for row in rows if row.strip())])
    fine = read_mask(folder / "arterial-territories.nii.gz")
    published = arteries[resample(fine, atlas.grid, labels=True).data]
    found = stand_in_territories(atlas) * ((published > 0) & (published <= 6))
    overlaps = [dice(found == number, published == number) for number in range(1, 7)]
    assert min(overlaps) > 0.85


def write_territories(path, shift_mm=0, halves=False):
    atlas = atlas_at(4.0)
    territories = stand_in_territories(atlas)
    labels = (territories % 2 + 1 if halves else territories) * atlas.brain
    affine = atlas.grid.affine.copy()
    affine[:3, 3] += shift_mm
    write_volume(path, Volume(labels.astype(np.uint8), affine))


def test_a_changed_atlas_file_never_reuses_a_run_and_a_model_does_not_need_it(tmp_path):
    path, out = tmp_path / "territories.nii.gz", tmp_path / "run"
    dataset = lesionbench.load_dataset(small_brains("chronic stroke", ["t1"]))

    def run():
        settings = {**TINY, "territories": str(path)}
        options = {"split": "train:test", "out": out, "settings": settings, "progress": False}
        return lesionbench.run("vascular-territory-em", dataset, **options)

    write_territories(path, halves=True)
    assert run().record.created == run().record.created
    write_territories(path)
    with pytest.raises(InputError, match="differs in the file of setting territories"):
        run()
    path.unlink()
    model = VascularTerritoryEm.load(next(out.glob("models/*/files")))
    assert model.arrays["territories"].max() == 2


@pytest.mark.parametrize(
    ("name", "message"), [("moved.nii", "in MNI space"), ("moved.nii.gz", "Did you mean")]
)
def test_an_unusable_atlas_is_refused_before_any_work(tmp_path, name, message):
    write_territories(tmp_path / "moved.nii", shift_mm=70)
    settings = {**VascularTerritoryEm.profiles["quick"], **TINY, "territories": tmp_path / name}
    with pytest.raises(InputError, match=f"Setting territories: .*{message}"):
        VascularTerritoryEm.check_settings(settings)
