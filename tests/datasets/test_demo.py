import numpy as np
import pytest

import lesionbench
from lesionbench.datasets.demo.generator import write_case
from lesionbench.datasets.images.volume_io import read_image, read_mask


def generated(folder, disease="chronic stroke", study="alpha", modality="t1", seed=0):
    write_case(folder, disease, study, [modality], [seed])
    return read_image(folder / f"{modality}.nii.gz").data, read_mask(folder / "mask.nii.gz").data


def test_a_seed_fixes_the_subject_and_another_gives_another_brain(tmp_path):
    first, again, other = (generated(tmp_path / str(i), seed=s) for i, s in enumerate([0, 0, 1]))
    np.testing.assert_array_equal(first, again)
    assert np.count_nonzero((first[0] > 0) != (other[0] > 0)) > 5000


def test_a_chronic_lesion_is_in_the_brain_and_as_dark_as_fluid(tmp_path):
    image, mask = generated(tmp_path)
    assert (image[mask > 0] > 0).all()
    healthy = image[(image > 0) & (mask == 0)]
    as_dark = np.count_nonzero(healthy < np.percentile(image[mask > 0], 50))
    assert np.median(image[mask > 0]) < 0.7 * np.median(healthy)
    assert as_dark > mask.sum() / 2


def test_a_tumour_has_a_ring_that_enhances(tmp_path):
    image, mask = generated(tmp_path, "glioma", modality="t1c")
    necrosis, oedema, ring = (image[mask == label].mean() for label in (1, 2, 3))
    assert necrosis < oedema < ring


@pytest.mark.slow
def test_a_threshold_does_badly_on_demo(tmp_path):
    dataset = lesionbench.load_dataset("demo")
    assert (dataset.synthetic, len(dataset.cases), len(dataset.studies)) == (True, 30, 3)
    scores = lesionbench.run("threshold", dataset, out=tmp_path / "run", progress=False).scores
    assert set(scores["status"]) <= {"ok", "empty-prediction"}
    assert 0 < scores["dice"].mean() < 0.25


def test_visits_show_one_brain_with_new_noise_and_a_nested_lesion(tmp_path):
    def visit(number, size):
        folder = tmp_path / str(number)
        write_case(folder, "glioma", "beta", ["t1"], [0], visit=number, size=size)
        return read_image(folder / "t1.nii.gz").data, read_mask(folder / "mask.nii.gz").data > 0

    (first, small), (second, large) = visit(0, 0.5), visit(1, 1)
    np.testing.assert_array_equal(first > 0, second > 0)
    assert np.mean((first != second)[first > 0]) > 0.9
    assert large[small].all()
    assert large.sum() / small.sum() == pytest.approx(2, abs=0.01)


def test_diffusion_maps_are_measurements(tmp_path):
    adc, mask = generated(tmp_path / "adc", "acute stroke", "gamma", "adc")
    assert np.median(adc[mask > 0]) < 0.65 < np.median(adc[adc > 0]) < 1
    fa, mask = generated(tmp_path / "fa", "healthy", "gamma", "fa")
    assert 0.6 < fa.max() < 1
    assert not mask.any()


def test_plaques_are_bright_on_proton_density(tmp_path):
    image, mask = generated(tmp_path, "multiple sclerosis", modality="pd")
    assert np.median(image[mask > 0]) > 1.1 * np.median(image[image > 0])
