"""Probability maps, in files that nibabel, SimpleITK and NumPy wrote. All data is synthetic."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest
import SimpleITK
from scipy import ndimage
from sklearn.metrics import auc, precision_recall_curve

import lesionbench
from lesionbench import InputError, score, score_folders
from lesionbench.api import plots
from support.cohorts import write_cohort
from support.methods import Bright

SHAPE = (14, 12, 10)
LPS = np.diag([-1.0, -1.0, 2.0, 1.0])
REGIONS = {"whole": (1, 2), "core": (2,)}


def softmax(seed=0):
    """Channels for the background and two labels, in 255 steps, and a reference."""
    random = np.random.default_rng(seed)
    reference = np.zeros(SHAPE, np.uint8)
    reference[1:7, 2:7, 1:5] = 1
    reference[2:5, 3:6, 2:4] = 2
    odds = np.exp([2 * (reference == k) + random.normal(size=SHAPE) + (k == 0) for k in range(3)])
    steps = np.floor(255 * odds / odds.sum(axis=0))
    steps[0] = 255 - steps[1:].sum(axis=0)
    return (steps / 255).astype(np.float32), reference


MAPS, REFERENCE = softmax()
MASK = MAPS.argmax(axis=0).astype(np.uint8)
WHOLE = MAPS[1] + MAPS[2]


def official(values, reference):
    precision, recall, _ = precision_recall_curve(reference.ravel(), values.ravel())
    return auc(recall, precision)


EXPECTED = [official(WHOLE, REFERENCE > 0), official(MAPS[2], REFERENCE == 2)]


def save(path, data, affine=LPS):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(data, affine), path)


def pr_aucs(scores):
    assert not scores.failed, scores.rows[0].message
    return pytest.approx([row.values["pr_auc"] for row in scores.rows], abs=1e-6)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "refs/case_1.nii.gz", REFERENCE)
    save(tmp_path / "masks/case_1.nii.gz", MASK)
    return tmp_path


def per_label(pattern):
    return lambda folder: [save(folder / pattern.format(k), MAPS[k]) for k in (1, 2)]


def one_file(data, affine=LPS):
    return lambda folder: save(folder / "case_1.nii.gz", data, affine)


def per_region(folder):
    save(folder / "case_1_WHOLE.nii.gz", WHOLE)
    save(folder / "core/case_1.nii.gz", MAPS[2])


def vector_image(folder):
    folder.mkdir()
    image = SimpleITK.GetImageFromArray(MAPS.transpose(3, 2, 1, 0), isVector=True)
    image.SetSpacing((1, 1, 2))
    SimpleITK.WriteImage(image, str(folder / "case_1.mha"))


def nnunet(channels=MAPS, reader=None, labels=None):
    def write(folder):
        save(folder / "case_1.nii.gz", MASK)
        np.savez_compressed(folder / "case_1.npz", probabilities=channels.transpose(0, 3, 2, 1))
        (folder / "case_1.pkl").write_text("no pickle")
        if reader:
            (folder / "plans.json").write_text(json.dumps({"image_reader_writer": reader}))
        if labels:
            (folder / "dataset.json").write_text(json.dumps({"labels": labels}))

    return write


LAST = np.moveaxis(MAPS, 0, -1)
MIRRORED = LPS @ nib.affines.from_matvec(np.diag([-1, 1, 1]), [SHAPE[0] - 1, 0, 0])
FORMS = {
    "last": one_file(LAST),
    "first": one_file(MAPS),
    "no background": one_file(LAST[..., 1:]),
    "background last": one_file(LAST[..., [1, 2, 0]]),
    "mirrored": one_file(LAST[::-1], MIRRORED),
    "bytes": one_file(np.rint(LAST * 255).astype(np.uint8)),
    "vector": vector_image,
    "suffix": per_label("case_1_{}.nii.gz"),
    "folders": per_label("{}/case_1.nii"),
    "bids": per_label("case_1_label-{}_probseg.nii.gz"),
    "case folder": per_label("case_1/prob_{}.nii.gz"),
    "regions": per_region,
    "npz": nnunet(reader="SimpleITKIO"),
    "npz without plans": nnunet(),
    "npz in RAS": nnunet(MAPS[:, ::-1, ::-1], "NibabelIOWithReorient"),
    "npz in RAS without plans": nnunet(MAPS[:, ::-1, ::-1]),
    "npz of regions": nnunet(
        np.stack([WHOLE, MAPS[2]]), labels={"background": 0, "w": [1, 2], "c": 2, "ignore": 3}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_scores_beside_masks_and_alone(here, form):
    FORMS[form](here / "maps")
    beside = score_folders("masks", "refs", soft="maps", regions=REGIONS)
    assert pr_aucs(beside) == EXPECTED
    for predictions, soft in ((None, "maps"), ("maps", None)):
        alone = score_folders(predictions, "refs", soft=soft, regions=REGIONS, threshold=0.3)
        assert pr_aucs(alone) == EXPECTED
        assert alone["prediction_ml", "whole"] == pytest.approx((WHOLE > 0.3).sum() * 0.002)


def test_maps_in_memory_and_in_batches():
    image = nib.Nifti1Image(LAST, np.eye(4))
    for soft in (MAPS, LAST, image, {1: MAPS[1], 2: MAPS[2]}, {"whole": WHOLE, "core": MAPS[2]}):
        assert pr_aucs(score(MASK, REFERENCE, soft=soft, spacing=1, regions=REGIONS)) == EXPECTED
    options = {"spacing": 1, "regions": REGIONS, "metrics": "pr_auc"}
    labels = REFERENCE[None, None]
    assert pr_aucs(score(None, REFERENCE, soft=MAPS, threshold=0.5, **options)) == EXPECTED
    assert pr_aucs(score(MASK[None, None], labels, soft=MAPS[None], **options)) == EXPECTED
    assert pr_aucs(score(MAPS[None], labels, threshold=0.5, **options)) == EXPECTED
    flat = score(MASK[..., 2], REFERENCE[..., 2], soft=MAPS[..., 2], spacing=1)
    assert pr_aucs(flat) == [official(WHOLE[..., 2], REFERENCE[..., 2] > 0)]


def test_a_thresholded_prediction_is_its_own_map_unless_it_holds_logits():
    options = {"spacing": 1, "metrics": "dice,pr_auc"}
    assert pr_aucs(score(WHOLE, REFERENCE, threshold=0.5, **options)) == EXPECTED[:1]
    logits = score(WHOLE * 10 - 5, REFERENCE, threshold=0, **options)
    assert pr_aucs(logits) == [official(WHOLE > 0.5, REFERENCE > 0)]
    assert "not probabilities" in logits.remarks[0]


def test_maps_among_the_masks_and_relabelled_maps(here):
    per_label("probabilities/{}/case_1.nii")(here / "masks")
    for soft in ("masks", "masks/probabilities"):
        scores = score_folders("masks", "refs", soft=soft, regions=REGIONS)
        assert (pr_aucs(scores), scores.extra_files) == (EXPECTED, ())
    swapped = score_folders("masks", "refs", soft="masks", regions="2", relabel="1=2,2=1")
    assert pr_aucs(swapped) == [official(MAPS[1], REFERENCE == 2)]


def test_a_reference_is_never_taken_for_a_map(here):
    with pytest.raises(InputError, match="No file in refs"):
        score_folders("masks", "refs", soft="refs")


def test_the_mask_stands_in_for_a_region_without_its_maps():
    for soft, absent in ((WHOLE, "core"), ({2: MAPS[2]}, "whole")):
        scores = score(MASK, REFERENCE, soft=soft, spacing=1, regions=REGIONS)
        assert f"no probability map of {absent}" in scores.remarks[0]
        masks = (np.isin(each, REGIONS[absent]) for each in (MASK, REFERENCE))
        assert scores["pr_auc", absent] == pytest.approx(official(*masks))


def with_one(value):
    changed = WHOLE.copy()
    changed[0, 0, 0] = value
    return changed


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (with_one(np.nan), "NaN"),
        (with_one(np.inf), "infinite"),
        (with_one(1.5), "not a probability map"),
        (with_one(200), "not a probability map"),
        (WHOLE * 10 - 5, "logits"),
        (WHOLE[1:], "another grid"),
        (np.zeros((*SHAPE, 33), np.uint8), "limit"),
        (np.stack([WHOLE, MAPS[2]], -1), "regions in any order"),
    ],
)
def test_an_unusable_map_fails_its_case(here, values, cause):
    save(here / "maps/case_1.nii.gz", values)
    row = score_folders("masks", "refs", soft="maps", regions=REGIONS).rows[0]
    assert (row.status, row.values["pr_auc"], row.values["brier"]) == ("invalid", 0, 1)
    assert cause in row.message
    assert "maps/case_1.nii.gz" in row.message


def test_an_npz_needs_its_mask_and_holds_no_objects(here):
    def message():
        return score_folders("masks", "refs", soft="maps").rows[0].message

    nnunet()(here / "maps")
    (here / "maps/case_1.nii.gz").unlink()
    assert "no geometry of its own" in message()
    np.savez(here / "maps/case_1.npz", probabilities=np.array([{}]))
    assert "holds object" in message()
    (here / "maps/case_1.npz").write_bytes(b"PK cut short")
    assert "is damaged" in message()


def test_guesses_are_said():
    def remarks(soft):
        return " ".join(score(MASK, REFERENCE, soft=soft, spacing=1).remarks)

    assert "read as 0 to 255" in remarks(WHOLE * 255)
    assert "percent" in remarks(np.rint(WHOLE * 100))
    assert "background, label 1, label 2" in remarks(MAPS)
    assert "may be the background's" in remarks(MAPS[0])


def test_a_map_on_another_grid_is_interpolated(here):
    halved = LPS @ nib.affines.from_matvec(np.diag([0.5, 1, 1]), [-0.25, 0, 0])
    save(here / "maps/case_1.nii.gz", WHOLE.repeat(2, axis=0), halved)
    scores = score_folders("masks", "refs", soft="maps", resample=True)
    assert scores["pr_auc"] == pytest.approx(EXPECTED[0], abs=1e-3)
    assert "probability map was resampled" in scores.remarks[0]


def test_a_runs_curves_count_every_case(here):
    save(here / "maps/case_1.nii.gz", WHOLE)
    save(here / "refs/missing.nii.gz", REFERENCE)
    scores = score_folders("masks", "refs", soft="maps", out="run")
    curves, true = scores.document()["curves"]["lesion"], REFERENCE > 0
    masks = [at < WHOLE for at in curves["thresholds"]]
    dice = [(mask & true).sum() / (mask.sum() + true.sum()) for mask in masks]
    assert curves["dice"] == pytest.approx(dice)
    assert curves["oracle_threshold"] == curves["thresholds"][np.argmax(dice)]
    parts = [ndimage.label(mask, np.ones((3, 3, 3))) for mask in masks]
    false = [count - len(set(labels[true]) - {0}) for labels, count in parts]
    assert curves["false_lesions_per_case"] == [count / 2 for count in false]
    assert curves["lesion_recall"] == [(mask & true).any() / 2 for mask in masks]
    bins = curves["reliability"]
    assert sum(bins["voxels"]) == 2 * true.size
    assert bins["lesion_share"][-1] == pytest.approx(true[WHOLE > 0.9].mean())
    assert (here / "run/figures/froc.png").is_file()
    figure = plots.plot_dice_against_threshold("run")
    assert "oracle" in figure.axes[0].get_legend().get_texts()[0].get_text()
    score_folders("masks", "refs", out="run")
    with pytest.raises(InputError, match="no probability map"):
        plots.plot_froc("run")


def test_a_runs_faint_maps_are_read_in_its_own_steps(here):
    score_folders("masks", "refs", out="run", regions="1")
    save(here / "run/probabilities/1/case_1.nii.gz", (REFERENCE == 1).astype(np.uint8))
    shutil.copytree("run", "moved")
    for scores in (score_folders("moved"), score_folders("moved", "refs", regions="1")):
        assert pr_aucs(scores) == [1]
        assert scores["ece"] == pytest.approx((REFERENCE == 1).mean() * 254 / 255)
    assert lesionbench.score_folders("moved", threshold=0.001)["dice"] == 1


class Blurry(Bright):
    """Its mask is empty, so only its map can score."""

    def predict(self, scan, context):
        image = scan.image(next(iter(scan.images)))
        soft = (image - image.min()) / np.ptp(image)
        return lesionbench.Prediction(np.zeros(soft.shape, np.uint8), {1: soft})


def test_the_runner_and_score_agree_on_a_runs_maps(tmp_path):
    manifest = write_cohort(tmp_path / "cohort", per_study=3, side=16)
    options = {"metrics": "dice,pr_auc", "progress": False, "out": tmp_path / "run"}
    # A new run keeps the maps that it scores, so this one begins without such a metric.
    lesionbench.run(Blurry, manifest, "holdout", **{**options, "metrics": "dice"})
    plain = lesionbench.run(Blurry, manifest, "holdout", **options)
    assert "mask stands in" in " ".join(plain.remarks)
    kept = lesionbench.run(Blurry, manifest, "holdout", keep_probabilities=True, **options)
    assert "mask stands in" not in " ".join(kept.remarks)
    cases, expected = lesionbench.load_dataset(manifest).by_id, []
    for row in kept.rows:
        stored = nib.load(kept.path / "probabilities/1" / f"{row.case}.nii.gz").get_fdata()
        expected.append(official(stored, nib.load(cases[row.case].masks[0]).get_fdata() > 0))
    assert [row.values["pr_auc"] for row in kept.rows] == pytest.approx(expected)
    assert pr_aucs(score_folders(kept.path)) == expected
    assert (kept.path / "figures/reliability.png").is_file()
