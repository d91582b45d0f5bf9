"""What a mask says of itself is honoured or remarked on, and the advice given works."""

import errno
import math
import os
import re
import signal
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import nrrd
import numpy as np
import pytest
import SimpleITK

from lesionbench import load_dataset, score, score_folders
from lesionbench.benchmark.scoring import batches as batch_scoring
from lesionbench.benchmark.scoring.cases import score_case
from lesionbench.benchmark.scoring.options import ScoringOptions
from lesionbench.datasets.images.formats import voxels
from lesionbench.datasets.images.volume import Volume
from lesionbench.datasets.images.volume_io import read_mask
from lesionbench.datasets.masks.references import read_mask_folder
from lesionbench.errors import InputError
from lesionbench.submissions.challenge.scoring.reports import read_prediction
from support.cohorts import save
from support.masks import filled

SHAPE = (16, 16, 16)
CUBE = filled(np.s_[4:8, 4:8, 4:8], shape=SHAPE)
OTHER = filled(np.s_[10:14, 10:14, 10:14], shape=SHAPE)
AROUND = filled(np.s_[3:9, 3:9, 3:9], shape=SHAPE)
BAR = filled(np.s_[2:5, 4:9, 6:13], shape=SHAPE)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def at(*origin, steps=(1, 1, 1)):
    return nib.affines.from_matvec(np.diag(steps).astype(float), origin)


def cropped(name="ref/c1.nii.gz"):
    return save(Path(name), CUBE[4:8, 4:8, 4:8], at(4, 4, 4))


def dice_by_region(scores):
    return {(row.case, row.region): row.values["dice"] for row in scores.rows}


@pytest.mark.parametrize("prediction", [CUBE + OTHER, OTHER, CUBE, 0 * CUBE])
def test_a_cropped_reference_scores_as_the_whole_one(prediction):
    save(Path("pred/c1.nii.gz"), prediction[::-1], at(15, 0, 0, steps=(-1, 1, 1)))
    cropped()
    choices = {"metrics": "all", "lesions": True}
    scores = score_folders("pred", "ref", resample=True, verify=True, out="run", **choices)
    again = score_folders("run/predictions", "ref", resample=True, **choices)
    whole = score(prediction, CUBE, spacing=1, **choices).rows[0]
    for (row,) in (scores.rows, again.rows):
        assert row.values == pytest.approx(whole.values)
        assert (row.diagonal_mm, row.lesions) == (whole.diagonal_mm, whole.lesions)
        assert "widened" in row.message
    assert scores.verification.agrees


def test_a_missing_mask_is_no_better_for_a_cropped_reference():
    save(Path("pred/c1.nii.gz"), CUBE + OTHER)
    cropped(), cropped("ref/c2.nii.gz")
    scored, missing = score_folders("pred", "ref", resample=True).rows
    assert scored.values["dice"] == pytest.approx(2 / 3)
    assert missing.counted("hd") == math.hypot(240, 240, 155) > scored.values["hd"]


def test_a_cropped_prediction_and_a_wider_one_keep_the_references_grid():
    reference = Volume(CUBE + OTHER, np.eye(4))
    scores = score(cropped(), reference, resample=True)
    assert scores["dice"] == pytest.approx(2 / 3)
    assert "does not cover" in scores["message"]
    wider = score(Volume(np.pad(CUBE + OTHER, 5), at(-5, -5, -5)), reference, resample=True)
    assert wider["message"] == "The prediction was resampled onto its reference's grid."
    assert wider["diagonal_mm"] == scores["diagonal_mm"] == pytest.approx(16 * 3**0.5)


def test_a_prediction_far_away():
    reference = Volume(CUBE, np.eye(4))
    scores = score(Volume(CUBE, at(239, 0, 0)), reference, resample=True)
    assert (scores["dice"], scores["hd"]) == (0, 239)
    assert "do not overlap" in scores["message"]
    for distance in (2000, 1e30):
        with pytest.raises(InputError, match="would pass the limit"):
            score(Volume(CUBE, at(*[distance] * 3)), reference, resample=True)


def conflicted(qform):
    image = nib.Nifti1Image(BAR, np.eye(4))
    image.set_qform(qform, code=1, update_affine=False)
    nib.save(image, "r.nii.gz")
    SimpleITK.WriteImage(SimpleITK.ReadImage("r.nii.gz"), "p.nii.gz")


def test_a_mirrored_qform_is_named_on_either_side():
    conflicted(at(15, 0, 0, steps=(-1, 1, 1)))
    for files, whose in (("pr", "reference"), ("rp", "prediction")):
        paths = [f"{name}.nii.gz" for name in files]
        for masks in (paths, map(nib.load, paths)):
            message = score(*masks)["message"]
            assert re.search(f"The {whose} has a qform.*mirrored.*trust_voxel_grid=True", message)
        assert score(*paths, trust_voxel_grid=True)["dice"] == 1


def test_the_advice_on_a_moved_qform():
    conflicted(at(2, 1, 0))
    with pytest.raises(InputError, match=r"qform.*moved.*trust.voxel.grid") as refused:
        score("p.nii.gz", "r.nii.gz")
    assert "resample" not in str(refused.value)
    assert score("p.nii.gz", "r.nii.gz", trust_voxel_grid=True)["dice"] == 1


def test_the_advice_on_a_qform_of_another_spacing():
    conflicted(at(0, 0, 0, steps=(1, 1.5, 3)))
    shifted = save(Path("p.nii.gz"), np.roll(BAR, 1, 2), nib.load("p.nii.gz").affine)
    with pytest.raises(InputError, match=r"1×1\.5×3 mm against 1×1×1 mm") as refused:
        score(shifted, "r.nii.gz")
    assert "trust" not in str(refused.value)
    image = nib.load("r.nii.gz")
    exec(re.search("`(image.*?)`", str(refused.value))[1], {"image": image})
    nib.save(image, "mended.nii.gz")
    scores = score(shifted, "mended.nii.gz")
    assert (scores["hd"], scores["message"]) == (3, "")


def segmentation(name, *layers):
    """Each layer maps its segments' names to masks. Values follow their order, as in Slicer."""
    fields = {"space": "RAS", "space origin": np.zeros(3), "space directions": np.eye(3)}
    data, number = np.zeros((len(layers), *SHAPE), np.uint8), 0
    for layer, segments in enumerate(layers):
        for value, (segment, mask) in enumerate(segments.items(), 1):
            data[layer][mask > 0] = value
            said = {"Name": segment, "Layer": layer, "LabelValue": value}
            fields |= {f"Segment{number}_{key}": text for key, text in said.items()}
            number += 1
    if layers[1:]:
        fields["space directions"] = np.vstack([[np.nan] * 3, np.eye(3)])
    Path(name).parent.mkdir(exist_ok=True)
    nrrd.write(name, data if layers[1:] else data[0], fields)
    return Path(name)


IN_ORDER, SWAPPED = {"core": CUBE, "oedema": OTHER}, {"Oedema": OTHER, "Core": CUBE}


@pytest.mark.parametrize("regions", ["labels", "1,2", "core=1,oedema=2", "whole=1+2,core=1"])
def test_segments_are_matched_by_name(regions):
    files = segmentation("pred/c1.seg.nrrd", SWAPPED), segmentation("ref/c1.seg.nrrd", IN_ORDER)
    for scores in (
        score(*files, regions=regions),
        score(*map(SimpleITK.ReadImage, files), regions=regions),
        score_folders("pred", "ref", regions=regions),
    ):
        assert [row.values["dice"] for row in scores.rows] == [1, 1]
        assert "'Core' as 1, 'Oedema' as 2" in scores.rows[0].message


def test_a_name_is_one_region_in_every_case_and_when_a_run_is_scored_again():
    for case, segments in (("c1", IN_ORDER), ("c2", SWAPPED)):
        segmentation(f"ref/{case}.seg.nrrd", segments)
        segmentation(f"pred/{case}.seg.nrrd", {"oedema": OTHER})
    expected = {(c, r): float(r == "oedema") for c in ("c1", "c2") for r in ("core", "oedema")}
    assert dice_by_region(score_folders("pred", "ref", regions="labels", out="run")) == expected
    assert dice_by_region(score_folders("run/predictions", "ref", regions="labels")) == expected


def test_segments_take_the_data_sets_labels():
    labels, path = {"core": 4, "oedema": 1}, segmentation("ref/c1.seg.nrrd", IN_ORDER)
    save(Path("pred/c1.nii.gz"), 4 * CUBE + OTHER)
    dataset = replace(read_mask_folder(Path("ref")), labels=labels)
    assert list(dice_by_region(score_folders("pred", dataset, regions="labels")).values()) == [1, 1]
    np.testing.assert_array_equal(read_mask(path, names=labels).data, 4 * CUBE + OTHER)


def test_training_and_uploads_read_segments_by_the_same_names():
    segmentation("set/c1.seg.nrrd", IN_ORDER)
    save(Path("set/t1.nii.gz"), AROUND)
    Path("set/manifest.csv").write_text("case,t1,mask\nc1,t1.nii.gz,c1.seg.nrrd\n")
    Path("set/dataset.toml").write_text("format = 1\n[labels]\ncore = 4\noedema = 1\n")
    dataset = load_dataset("set")
    (case,) = dataset.cases
    upload = segmentation("up/c1.seg.nrrd", SWAPPED)
    uploaded, _ = read_prediction(upload, case, dataset, ScoringOptions())
    for volume in (case.read_mask(), uploaded):
        np.testing.assert_array_equal(volume.data, 4 * CUBE + OTHER)


def test_a_segment_of_an_unknown_name_goes_by_its_value_with_a_remark():
    files = segmentation("p.nrrd", {"Segment_1": CUBE}), segmentation("r.nrrd", {"core": CUBE})
    assert score(*files)["message"] == ""
    scores = score(*files, regions="labels")
    assert scores["dice", "1"] == 1
    assert "name is not among core" in scores["message"]


def test_overlapping_segments_are_scored_as_their_union_or_each_whole():
    reference = segmentation("ref/c1.seg.nrrd", {"core": CUBE}, {"whole": AROUND})
    assert score(AROUND, reference)["dice"] == 1
    segmentation("pred/c1.seg.nrrd", {"whole": AROUND, "core": OTHER})
    scores = score_folders("pred", "ref", regions="labels", verify=True)
    assert dice_by_region(scores) == {("c1", "core"): 0, ("c1", "whole"): 1}
    assert [row.reference_ml for row in scores.rows] == pytest.approx([0.064, 0.216])
    assert scores.verification.agrees
    np.testing.assert_array_equal(read_mask(reference).data, 2 * AROUND - CUBE)


def test_images_in_memory_bring_their_geometry():
    from monai.transforms import LoadImage

    affine = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.3) * (1, 1.5, 3), (5, -6, 7))
    path = save(Path("r.nii.gz"), BAR, affine)
    shifted = save(Path("p.nii.gz"), np.roll(BAR, 1, 2), affine)
    for load in (
        SimpleITK.ReadImage,
        LoadImage(),
        lambda path: LoadImage(ensure_channel_first=True)(path).requires_grad_(),
        lambda path: SimpleNamespace(data=read_mask(path).data[None], affine=affine),
    ):
        assert score(load(path), path)["dice"] == score(path, load(path))["dice"] == 1
        assert score(load(shifted), load(path))["hd"] == pytest.approx(3)


def test_what_would_lose_its_geometry_is_refused():
    with pytest.raises(InputError, match="either order"):
        score(BAR, SimpleITK.GetImageFromArray(BAR))
    with pytest.raises(InputError, match="geometry cannot be read"):
        score(SimpleNamespace(spacing=(1, 1, 3)), Volume(BAR, np.eye(4)))
    with pytest.raises(InputError, match="at most one channel"):
        score(SimpleNamespace(data=np.stack([BAR, BAR]), affine=np.eye(4)), BAR)


PROBABILITY = 0.05 + 0.2 * AROUND + 0.7 * CUBE


@pytest.mark.parametrize(
    "values",
    [
        (255 * PROBABILITY).astype(np.uint8),
        100 * PROBABILITY,
        np.log(PROBABILITY / (1 - PROBABILITY)),
    ],
    ids=["bytes", "percent", "logits"],
)
def test_the_threshold_that_a_remark_advises_is_right(values):
    path = save(Path("p.nii.gz"), values)
    message = score(path, CUBE, threshold=0.3)["message"]
    advised = float(re.search(r"range.*?threshold=(-?[\d.]*\d)", message)[1])
    scores = score(path, CUBE, threshold=advised)
    assert (scores["dice"], scores["message"]) == (1, "")


@pytest.mark.parametrize(("threshold", "said"), [(0.5, "^$"), (50, "up to 1"), (0, "every voxel")])
def test_a_threshold_outside_the_range(threshold, said):
    assert re.search(said, score(PROBABILITY, CUBE, spacing=1, threshold=threshold)["message"])


@pytest.mark.parametrize(
    ("ignored", "metric", "remarked"),
    [
        (np.s_[:, :, 1::2], "lesion_f1", True),
        (np.s_[:, :, 1::2], "hd95", True),
        (np.s_[:, :, 1::2], "surface_dice", True),
        (np.s_[:, :, 1::2], "dice", False),
        (np.s_[:, :, 14], "lesion_f1", False),
    ],
)
def test_ignored_voxels_that_cut_lesions_are_remarked_on(ignored, metric, remarked):
    reference = CUBE.copy()
    reference[ignored] = 2
    save(Path("ref/c1.nii.gz"), reference)
    dataset = replace(read_mask_folder(Path("ref")), ignore=(2,))
    options = ScoringOptions(metrics=(metric,))
    (row,) = score_case(Volume(CUBE, np.eye(4)), dataset.cases[0], dataset, options)
    assert ("cut lesions and surfaces" in row.message) == remarked


@pytest.mark.parametrize("folder", ["pred", "ref"])
@pytest.mark.parametrize("step", ["_decode", "is_gzip"])
@pytest.mark.parametrize("fault", [MemoryError, lambda: OSError(errno.EIO, "Input/output error")])
def test_a_fault_of_the_machine_is_no_row(monkeypatch, folder, step, fault):
    save(Path("pred/c1.nii.gz"), CUBE), save(Path("ref/c1.nii.gz"), CUBE)
    working = getattr(voxels, step)

    def failing(file):
        if getattr(file, "path", file).parent.name == folder:
            raise fault()
        return working(file)

    monkeypatch.setattr(voxels, step, failing)
    with pytest.raises(type(fault())):
        score_folders("pred", "ref")


@pytest.mark.slow
def test_a_killed_worker_is_a_clear_error(monkeypatch):
    for name in ("pred/c1", "pred/c2", "ref/c1", "ref/c2"):
        save(Path(f"{name}.nii.gz"), CUBE)

    def die(folder, task):
        os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    monkeypatch.setattr(batch_scoring, "_perform_in", die)
    with pytest.raises(InputError, match="was killed"):
        score_folders("pred", "ref", jobs=2)
