"""The raters of the synthetic cohort drew cubes 4 voxels long, 1 and 2 voxels off the first."""

import numpy as np
import pytest
import SimpleITK

from lesionbench import InputError, check_dataset, load_dataset
from lesionbench.api.rater_agreement import rater_agreement
from lesionbench.benchmark.methods.method import Needs
from lesionbench.benchmark.methods.scans import Scans
from lesionbench.benchmark.scoring.options import ScoringOptions
from lesionbench.storage.tables import read_table
from support.cohorts import save
from support.small_cohort import cube, write_cohort


@pytest.fixture
def folder(tmp_path):
    return write_cohort(tmp_path / "cohort").parent


def values(agreement, pair, metric="dice"):
    return {row.case: row.values[metric] for row in agreement.scores[pair].rows}


def test_pairs_and_the_vote(folder):
    found = rater_agreement(folder, metrics="dice,hd", progress=False)
    assert found.raters == ("mask", "b", "c")
    assert values(found, ("b", "mask")) == dict.fromkeys(["007", "008", "7", "x9"], 0.75)
    assert values(found, ("mask", "c")) == dict.fromkeys(["007", "008", "7"], 0.5)
    assert set(values(found, ("c", "mask"), "hd").values()) == {2}
    # The vote of three is b's cube, and that of x9's two is their overlap of 3 voxels.
    assert values(found, ("b", "consensus")) == {"007": 1, "008": 1, "7": 1, "x9": 6 / 7}
    assert any("tied vote" in remark for remark in found.remarks)
    assert any("Not every rater" in remark for remark in found.remarks)
    assert len(found.to_frame()) == 2 * (4 + 3 + 3) + 4 + 4 + 3


def test_the_second_of_a_pair_is_the_reference(folder):
    save(folder / "007/b.nii.gz", cube(0, size=2))
    found = rater_agreement(folder, metrics="precision", cases=["007"], progress=False)
    assert found.scores["b", "mask"]["precision"] == 1
    assert found.scores["mask", "b"]["precision"] == 0.5


def test_a_given_consensus_is_no_rater(folder):
    (folder / "dataset.toml").write_text("consensus = true")
    found = rater_agreement(folder, metrics="dice", progress=False)
    assert found.raters == ("b", "c")
    assert values(found, ("b", "reference"))["x9"] == 0.75
    assert "x9" not in values(found, ("b", "consensus"))


def test_the_written_staple_is_simpleitks_and_serves_as_the_reference(folder, tmp_path, bench):
    out, table = tmp_path / "stapled", tmp_path / "raters.csv"
    done = bench("data", "raters", folder, "--by", "staple", "--out", out, "--csv", table, "--json")
    assert (done.code, len(read_table(table).rows)) == (0, len(done.json["cases"]))
    written, original = load_dataset(out), load_dataset(folder)
    files = [str(folder / "007" / f"{name}.nii.gz") for name in ("mask", "b", "c")]
    stapled = SimpleITK.STAPLE(list(map(SimpleITK.ReadImage, files)))
    assert np.array_equal(written["007"].mask, SimpleITK.GetArrayFromImage(stapled).T > 0.5)
    assert [(c.id, c.subject, c.study, c.metadata) for c in written] == [
        (c.id, c.subject, c.study, c.metadata) for c in original
    ]
    assert check_dataset(out, progress=False).problems == ()
    again = rater_agreement(out, by="staple", progress=False)
    assert set(again.raters) == {"mask", "b", "c"}
    assert values(again, ("c", "reference")) == values(again, ("c", "consensus"))
    assert bench("data", "raters", folder, "--out", out).code == 2
    assert bench("data", "raters", folder, "--csv", folder / "manifest.csv").code == 2
    assert "b against mask" in bench("data", "raters", folder, "--csv", table).out


def test_axis_order_and_the_value_of_a_lesion_do_not_count(folder):
    mirror = np.diag([-1.0, 1, 1, 1])
    mirror[0, 3] = 11
    save(folder / "007/b.nii.gz", cube(1, label=255)[::-1], mirror)
    found = rater_agreement(folder, cases=["007"], progress=False)
    assert (found.scores["b", "mask"]["dice"], found.scores["b", "consensus"]["dice"]) == (0.75, 1)


def test_what_one_rater_ignores_is_ignored_in_both_orders(folder):
    (folder / "dataset.toml").write_text("ignore = [9]")
    save(folder / "007/b.nii.gz", cube(1) + cube(0, size=1, label=9))
    found = rater_agreement(folder, cases=["007"], progress=False)
    assert found.scores["b", "mask"]["dice"] == found.scores["mask", "b"]["dice"] == 6 / 7


@pytest.mark.parametrize("fault", ["another grid", "does not exist"])
def test_a_raters_unusable_mask_is_an_error_here_and_a_warning_in_the_check(folder, fault):
    path = save(folder / "008/c.nii.gz", cube(), np.diag([2.0, 1, 1, 1]))
    if fault == "does not exist":
        path.unlink()
    with pytest.raises(InputError, match=f"Case 008, rater c: .*{fault}"):
        rater_agreement(folder, out=folder / "voted", progress=False)
    assert not (folder / "voted").exists()
    checkup = check_dataset(folder, progress=False)
    assert ([problem.kind for problem in checkup.problems], checkup.errors) == (["rater-mask"], 0)


def test_a_data_set_without_raters_is_refused(folder):
    manifest = folder / "manifest.csv"
    manifest.write_text(manifest.read_text().replace("mask_b,mask_c", "b,c"))
    with pytest.raises(InputError, match="mask_<rater>"):
        rater_agreement(manifest)


def test_a_method_is_told_nothing_of_a_raters_mask(folder):
    dataset = load_dataset(folder)
    scan = Scans(dataset, ScoringOptions().scheme(dataset), Needs(), 0).scan("007")
    assert list(scan.images) == ["t1"]
    assert ".nii" not in str(scan.metadata)


@pytest.mark.parametrize(
    ("column", "spec", "advice"),
    [
        ("mask-b", "", "name it 'mask_<rater>'"),
        ("mask_b", 'modalities = ["mask_b"]', "as an input, in test cases too"),
    ],
)
def test_a_raters_masks_do_not_become_an_input_unawares(tmp_path, column, spec, advice):
    for name in "ab":
        save(tmp_path / f"{name}.nii.gz", np.ones((2, 2, 2), np.uint8))
    (tmp_path / "manifest.csv").write_text(f"case,mask,{column}\nx,a.nii.gz,b.nii.gz\n")
    (tmp_path / "dataset.toml").write_text(spec)
    assert advice in " ".join(load_dataset(tmp_path).notes)
