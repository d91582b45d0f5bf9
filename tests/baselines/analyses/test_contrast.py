import numpy as np
import pytest
from PIL import Image
from sklearn.linear_model import LogisticRegression

from lesionbench import Volume
from lesionbench.baselines.analyses.contrast import synthetic
from lesionbench.baselines.analyses.contrast.score import NULLS, contrast_score, fit_logistic
from lesionbench.baselines.analyses.contrast.sections import REQUIRED, read_sections
from lesionbench.baselines.analyses.contrast.stains import positive_stain
from lesionbench.baselines.analyses.sources import DEMO_TABLE, open_table
from lesionbench.datasets.images.volume_io import write_volume
from lesionbench.errors import InputError


def sections_in(path):
    return read_sections(open_table(str(path), REQUIRED, synthetic.write_demo), least_pixels=50)


def test_the_score_is_blind_to_class_sizes():
    random = np.random.default_rng(0)
    common, rare = random.normal(size=(9000, 1)), random.normal(size=(1000, 1))
    apart = contrast_score(common, rare + 2, 99, random)
    assert apart["score"] == pytest.approx(0.84, abs=0.03)
    assert apart["p_same_tissues"] == apart["p_guessing"] == 1 / 100
    alike = contrast_score(common, rare, 99, random)
    assert alike["score"] == pytest.approx(0.5, abs=0.04)
    assert all(alike[null] > 1 / 100 for null in NULLS)
    values, classes = np.concatenate([common, rare]), np.arange(10_000) >= 9000
    assert LogisticRegression().fit(values, classes).score(values, classes) > 0.89


def test_a_constant_modality_scores_chance_and_a_perfect_one_scores_1():
    random, ones = np.random.default_rng(0), np.ones((40, 2))
    assert contrast_score(ones, ones[:20], 9, random)["score"] == 0.5
    assert contrast_score(ones, 2 * ones[:20], 9, random)["score"] == 1


def test_the_batched_fit_matches_scikit_learn():
    random = np.random.default_rng(0)
    values = random.normal(size=(200, 3)) + random.normal(size=(200, 1))
    classes = np.array([values[:, 0] * gain + random.normal(size=200) > 0.5 for gain in (0, 1, 50)])
    weights = random.uniform(0.1, 1, classes.shape)
    fitted = fit_logistic(np.insert(values, 0, 1, axis=1), classes, weights)
    for found, truth, weight in zip(fitted, classes, weights, strict=True):
        peer = LogisticRegression(l1_ratio=1, solver="saga", tol=1e-8, max_iter=20_000)
        peer.fit(values, truth, weight)
        np.testing.assert_allclose(found, [*peer.intercept_, *peer.coef_[0]], atol=2e-3)


def test_stains_give_back_the_tissues_that_were_drawn(tmp_path):
    synthetic.write_demo(tmp_path)
    for section in sections_in(tmp_path / DEMO_TABLE):
        drawn = synthetic.anatomy(int(section.name))
        for label, name in enumerate(synthetic.TISSUES, start=2):
            assert np.count_nonzero(section.tissues[name][..., 0] != (drawn == label)) <= 2


def test_specks_and_unstained_sections_are_not_positive():
    plain = np.random.default_rng(0).normal(150, 5, (30, 30, 1, 3))
    stained = plain.copy()
    stained[:10, :10] = stained[20:24, 20:24] = 60
    outline = np.ones((30, 30, 1), bool)
    found = positive_stain([stained, plain], [outline, outline], least_pixels=50)
    assert [mask.sum() for mask in found] == [100, 0]


@pytest.fixture
def table_of(tmp_path):
    ramp = np.arange(24, dtype=np.uint8).reshape(6, 4, 1)
    write_volume(tmp_path / "scan.nii", Volume(ramp, np.eye(4)))
    write_volume(tmp_path / "thirds.nii", Volume(ramp // 8, np.eye(4)))
    write_volume(tmp_path / "moved.nii", Volume(ramp // 8, np.diag([2.0, 1, 1, 1])))
    flipped = np.array([[-1.0, 0, 0, 5], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    write_volume(tmp_path / "low.nii", Volume((ramp < 12)[::-1].astype(np.uint8), flipped))
    Image.fromarray(ramp[..., 0].T >= 10).convert("RGB").save(tmp_path / "high.png")
    Image.fromarray(ramp[..., 0] >= 10).save(tmp_path / "turned.png")

    def write(*rows):
        lines = ["role,name,file", "Modality,T2,scan.nii", *rows]
        (tmp_path / "table.csv").write_text("\n".join(lines))
        return tmp_path / "table.csv"

    return write


def values_by_tissue(table):
    (section,) = sections_in(table)
    return {name: list(section.modalities["T2"][mask, 0]) for name, mask in section.tissues.items()}


def test_masks_meet_the_scan_in_any_axis_order_and_overlaps_are_dropped(table_of):
    found = values_by_tissue(table_of("mask,low,low.nii", "mask,high,high.png"))
    assert found == {"low": list(range(10)), "high": list(range(12, 24))}


def test_each_label_is_a_tissue_within_the_outline(table_of):
    found = values_by_tissue(table_of("labels,lesion,thirds.nii", "outline,brain,high.png"))
    assert found == {"lesion 1": list(range(10, 16)), "lesion 2": list(range(16, 24))}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("label,a,thirds.nii", "line 3: Unknown role 'label'. Did you mean 'labels'"),
        ("mask,a,thirds.nii", "2 values besides 0"),
        ("mask,a,low.nii", "1 tissues"),
        ("mask,a,turned.png", "4×6×1 voxels"),
        ("labels,a,moved.nii", "one grid"),
        ("modality,t2,scan.nii", "given twice"),
        ("mask,a,table.csv", "not a readable scan"),
        ("stain,a,high.png", "role 'mask'"),
    ],
)
def test_a_bad_row_is_refused(table_of, row, message):
    with pytest.raises(InputError, match=message):
        sections_in(table_of(row))
