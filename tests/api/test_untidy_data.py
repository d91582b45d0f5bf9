"""Masks with wrong headers, folders without a manifest, and runs on some of the cases."""

import shutil

import numpy as np
import pytest

from lesionbench import InputError, check_dataset, compare, load_dataset, run, score_folders
from lesionbench.api.data import init_dataset
from lesionbench.datasets.fingerprint import dataset_fingerprint
from support import small_cohort
from support.cohorts import save, write_cohort
from support.small_cohort import cube

SCANNER = np.diag([2.0, 2, 2, 1])


def without_headers(folder, tmp_path):
    """A copy whose masks have an identity affine."""
    copy = tmp_path / "stripped" / folder.name
    shutil.copytree(folder, copy)
    for case in load_dataset(copy):
        save(case.masks[0], case.mask)
    return copy


def test_masks_that_match_voxel_by_voxel_give_what_sound_ones_do(tmp_path, no_figures):
    sound = write_cohort(tmp_path / "cohort").parent
    stripped = without_headers(sound, tmp_path)
    with pytest.raises(InputError, match="trust_voxel_grid = true"):
        run("threshold", stripped, out=tmp_path / "refused", progress=False)
    assert dataset_fingerprint(load_dataset(stripped)) != dataset_fingerprint(load_dataset(sound))
    (stripped / "dataset.toml").write_text("trust_voxel_grid = true")
    checkup = check_dataset(stripped, report=tmp_path / "report.html", progress=False)
    assert (checkup.problems, checkup.lesion_ml) == ((), check_dataset(sound).lesion_ml)
    one, other = (
        run("threshold", data, out=tmp_path / name, progress=False)
        for name, data in (("one", sound), ("other", stripped))
    )
    assert one.record.dataset.fingerprint == other.record.dataset.fingerprint
    again = score_folders(one.path / "predictions", stripped)
    expected = [(row.values, row.reference_ml) for row in one.rows]
    assert expected == [(row.values, row.reference_ml) for row in other.rows]
    assert [row.values["hd95"] for row in again.rows] == [row.values["hd95"] for row in one.rows]
    assert all("voxel by voxel" in " ".join(each.remarks) for each in (other, again))


def test_the_scan_that_places_a_mask_is_beyond_doubt(tmp_path):
    small_cohort.write_cohort(tmp_path)
    save(tmp_path / "007/flair.nii.gz", cube().astype(np.float32), SCANNER)
    save(tmp_path / "008/mask.nii.gz", cube()[1:])
    spec = tmp_path / "dataset.toml"
    spec.write_text("trust_voxel_grid = true")
    with pytest.raises(InputError, match='trust_voxel_grid = "t1"'):
        load_dataset(spec)["007"].grid()
    with pytest.raises(InputError, match=r"cannot match .* \(11, 12, 12\)"):
        load_dataset(spec)["008"].read_mask()
    spec.write_text('trust_voxel_grid = "FLAIR"')
    with pytest.raises(InputError, match="no flair for 7"):
        load_dataset(spec)
    spec.write_text('trust_voxel_grid = "T1w"')
    assert np.array_equal(load_dataset(spec)["007"].read_mask().affine, np.eye(4))


def test_the_check_warns_where_a_header_that_only_mirrors_is_overruled(tmp_path):
    small_cohort.write_cohort(tmp_path)
    mirror = np.diag([-1.0, 1, 1, 1])
    mirror[0, 3] = 11
    save(tmp_path / "7/mask.nii.gz", cube()[::-1], mirror)
    (tmp_path / "dataset.toml").write_text("trust_voxel_grid = true")
    problems = check_dataset(tmp_path, progress=False).problems
    assert [(problem.kind, problem.cases) for problem in problems] == [("header-conflict", ("7",))]


def touch(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


@pytest.mark.parametrize("out", ["data/manifest.csv", "lists/cases.tsv", "a/b/c/cases.csv"])
def test_the_whole_draft_is_written_and_opens_from_where_it_lies(tmp_path, bench, out):
    folder, out = tmp_path / "data", tmp_path / out
    roles = ("T1w", "lesion", "pred")
    touch(
        folder, (f"patient{n:03}/ses-{v}/{r}.nii" for n in range(120) for v in "12" for r in roles)
    )
    done = bench("data", "init", folder, "--out", out, "--json")
    dataset = load_dataset(out)
    assert (len(dataset), len({case.subject for case in dataset})) == (240, 120)
    assert dataset.modalities == ("t1",)
    assert all(path.is_file() for case in dataset for path in case.files)
    assert (len(done.json["cases"]), len(done.json["left_out"])) == (240, 240)
    assert "exists already" in bench("data", "init", folder, "--out", out).err


@pytest.mark.parametrize(
    "name",
    ["{}_mask_rater{}.nii", "{}_Rater-{}.nii", "masks/rater{1}/{0}.nii", "{}/rater_{}_seg.nii"],
)
def test_the_draft_finds_raters(tmp_path, name):
    touch(tmp_path, [name.format("p1", 1), name.format("p1", 2), "p1_flair.nii"])
    (case,) = load_dataset(init_dataset(tmp_path, tmp_path / "cases.csv").out)
    assert (case.id, list(case.images)) == ("p1", ["flair"])
    assert case.raters == {f"rater{n}": tmp_path / name.format("p1", n) for n in (1, 2)}
    assert case.masks == (case.raters["rater1"],)


def test_a_folder_without_volumes_has_no_draft(tmp_path):
    touch(tmp_path, ["a.dcm"])
    with pytest.raises(InputError, match="no cases to list"):
        init_dataset(tmp_path, tmp_path / "cases.csv")


def test_common_cases_takes_a_subset_but_no_other_references(tmp_path):
    folder = small_cohort.write_cohort(tmp_path / "cohort").parent
    other = shutil.copytree(folder, tmp_path / "other")
    # The volume is the same, so no table of scores shows the change.
    save(other / "008/mask.nii.gz", cube(5))
    whole, part, changed = (tmp_path / name for name in ("whole", "part", "changed"))
    score_folders(folder, folder, pattern="b", out=whole)
    score_folders(folder, folder, pattern="c", where="study=north", out=part)
    score_folders(other, other, pattern="c", where="study=north", out=changed)
    with pytest.raises(InputError, match=r"common.cases"):
        compare([whole, part])
    assert "2 cases (7, x9)" in " ".join(compare([whole, part], common_cases=True).notes)
    for first in (whole, part):
        with pytest.raises(InputError, match="references of 008"):
            compare([first, changed], common_cases=True)
    shutil.rmtree(other)
    with pytest.raises(InputError, match="'changed' has moved or changed"):
        compare([whole, changed], common_cases=True)


def test_trained_runs_on_a_subset_compare_with_a_remark_even_without_the_data(tmp_path, no_figures):
    manifest = write_cohort(tmp_path / "cohort", studies=("a", "b", "c"), per_study=2)
    runs = [
        run("threshold", data, "kfold", folds=2, out=tmp_path / name, progress=False).path
        for name, data in (("whole", manifest), ("part", load_dataset(manifest, where="study=a,b")))
    ]
    shutil.rmtree(manifest.parent)
    assert "different sets of cases" in str(compare(runs, common_cases=True).remarks)
