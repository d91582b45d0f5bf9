from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import lesionbench
from lesionbench import InputError, Volume
from lesionbench.baselines.generative.bayes_lesion_masked_registration import (
    BayesLesionMaskedRegistration,
)
from lesionbench.baselines.networks.unet_3d import UNet3d
from lesionbench.baselines.shared.atlas.dark_regions import are_lesions, find_regions, refined
from support.brains import small_brains
from support.heads import images_of
from support.tissue_phantoms import GRID, sphere, training_setup
from support.warps import dice

TEXTURE = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(GRID.shape), 2)
TEMPLATE = 0.6 + 0.06 * TEXTURE / TEXTURE.std()
INNER = sphere((20, 20, 20), 17)


def phantom(seed):
    """FA with a lesion, a thin sheet where other lesions lie, and a ball at the midline."""
    random = np.random.default_rng(seed)
    own, other = (13, 27) if seed % 2 else (27, 13)
    lesion = sphere(random.uniform(-1, 1, 3) + np.array([29, own, 20]), random.uniform(4, 5.5))
    sheet = sphere((29, other, 20), 3) & (np.indices(GRID.shape)[2] == 20)
    atrophy = sphere(random.uniform(-1, 1, 3) + np.array([17, 20, 20]), random.uniform(4, 5.5))
    return np.where(lesion | sheet | atrophy, 0.1, TEMPLATE), lesion, sheet, atrophy


def test_thickness_and_location_are_both_needed_to_reject_the_decoys():
    cases = [phantom(seed) for seed in range(12)]
    lesions = np.array([case[1] for case in cases])
    rows, truths = [], []
    for index, (image, lesion, *_) in enumerate(cases):
        regions = find_regions(TEMPLATE - image > 0.3, np.delete(lesions, index, 0).mean(0), 2)
        rows.append(regions.features)
        truths.append(regions.mostly_in(lesion))
    rows, truth = np.concatenate(rows), np.concatenate(truths)
    image, lesion, sheet, atrophy = phantom(12)
    regions = find_regions(TEMPLATE - image > 0.3, lesions.mean(0), 2)

    def found(*used):
        # Equal priors, so that a feature that cannot tell two classes apart rejects neither.
        kept = are_lesions(
            regions.features * used, rows[truth] * used, rows[~truth] * used, 0.5, 12
        )
        return regions.mask_of(kept)

    assert dice(found(1, 1), lesion) > 0.9
    assert not found(1, 1)[sheet | atrophy].any()
    assert regions.numbers[sheet | atrophy].all()
    assert found(1, 0)[atrophy].all()
    assert found(0, 1)[sheet].all()


def test_the_prior_decides_a_doubtful_region():
    region, lesions, others = np.array([[[5, 0.2]], [[5.5, 0.2]], [[4, 0.2]]])
    assert are_lesions(region, lesions, others, 0.5, 12)
    assert not are_lesions(region, lesions, others, 0.05, 12)


def test_with_few_cases_a_thick_region_on_a_training_lesion_is_kept():
    lesions, others = np.array([[9.0, 0], [10, 0]]), np.array([[2.0, 0], [3, 0.25]])
    assert are_lesions(np.array([[10, 0.25]]), lesions, others, 0.01, cases=4)


def test_the_affine_is_found_only_with_the_lesion_masked():
    shift, lesion = np.array([1.2, -0.8, 0.6]), sphere((27, 20, 20), 7)
    image = ndimage.shift(np.where(lesion, 0.1, TEMPLATE), shift, mode="nearest")

    def error(counted):
        found = refined(image, TEMPLATE, counted, np.eye(4))[:3] - np.eye(4)[:3]
        return np.abs(np.argwhere(INNER) @ found[:, :3].T + found[:, 3] - shift).mean()

    assert error(INNER & ~ndimage.binary_dilation(lesion, iterations=3)) < 0.1 < error(INNER) / 3


def test_fa_on_another_scale_is_refused(tmp_path):
    dataset = lesionbench.load_dataset(small_brains("chronic stroke", ["t1"]))
    method = BayesLesionMaskedRegistration()
    (case, *_), context = training_setup(method, dataset, tmp_path)
    t1 = case.scan.images["t1"]
    with pytest.raises(InputError, match=r"fa\.nii.* is not an FA map from 0 to 1"):
        method.prepare(replace(case.scan, images=images_of(tmp_path, t1=t1, fa=t1)), context)


@pytest.mark.slow
def test_a_network_with_a_masked_registration_keeps_the_tissue_under_a_lesion(tmp_path):
    dataset = lesionbench.load_dataset(small_brains("chronic stroke", ["t1"]))
    tiny = {"width": 2, "patch": 8, "steps": 1, "parcellation": "lddmm-masked"}
    method = UNet3d()
    cases, context = training_setup(method, dataset, tmp_path, **tiny)
    method.check_settings(context.settings)
    method.prepare(cases[0].scan, context)
    method.fit(cases[:3], context)
    method.save(tmp_path)
    method = UNet3d.load(tmp_path)
    unmasked = replace(context, settings={**context.settings, "parcellation": "lddmm"})

    # One healthy brain, and the same with a cavity where a training lesion lies.
    t1 = lesionbench.load_dataset(small_brains("healthy", ["t1"])).cases[3].images["t1"].read()
    cavity = max((case.mask > 0 for case in cases[:3]), key=np.sum) & (t1.data > 0)
    hurt = Volume(np.where(cavity, 0.22 * np.percentile(t1.data, 99), t1.data), t1.affine)

    def tissues(volume, name, context):
        (tmp_path / name).mkdir()
        scan = replace(cases[3].scan, images=images_of(tmp_path / name, t1=volume))
        return method.inputs(scan, context).maps[0]

    truth = tissues(t1, "healthy", unmasked)
    masked, plain = tissues(hurt, "masked", context), tissues(hurt, "plain", unmasked)
    assert np.sum(masked != truth) < 0.85 * np.sum(plain != truth)
