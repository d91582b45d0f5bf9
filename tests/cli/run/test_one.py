import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import support.methods
from support.cohorts import save

SOURCE = Path(support.methods.__file__).read_text()


def test_a_run_ends_with_a_table_per_study_and_figures(bench, manifest):
    outcome = bench("run", "--method", "threshold", "--dataset", manifest, "--out", "run")
    assert outcome.code == 0
    assert "profile quick" in outcome.out
    assert {"a", "b", "all"} <= {
        line.split()[0] for line in outcome.out.splitlines() if line.strip()
    }
    figures = " ".join(path.name for path in Path("run/figures").glob("*.png"))
    assert all(word in figures for word in ("raincloud", "best", "median", "worst"))
    again = bench("run", "--method", "threshold", "--dataset", manifest, "--out", "run")
    assert again.out == outcome.out
    assert "already complete" in again.err


def test_json_is_all_that_reaches_stdout_and_failures_exit_1(bench, manifest, no_figures):
    Path("mine.py").write_text(
        SOURCE.replace("        means =", "        print('hi')\n        means =")
    )
    outcome = bench(
        "run", "--method", "mine.py:Bright", "--dataset", manifest, "--set", "crash_on=b1", "--json"
    )
    assert outcome.code == 1
    assert outcome.json["format"] == 1
    assert [case["dice"] for case in outcome.json["cases"]] == [1, 1, 1, 1, 0, 1]
    assert "hi" in outcome.err and "out of ideas" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "suggestion"),
    [
        (["--method", "mi-unte"], "'mi-unet'"),
        (["--method", "threshold", "--modalities", "flar"], "'flair'"),
        (["--method", "threshold", "--split", "cross-studies"], "'cross-study'"),
        (["--method", "threshold", "--profile", "quik"], "'quick'"),
        (["--method", "cohort/nothing.py:Mine"], "does not exist"),
        (["--method", "threshold", "--method", "mi-unet", "--container", "x"], "one --"),
    ],
)
def test_a_mistake_gets_one_line_before_any_work(bench, manifest, arguments, suggestion):
    outcome = bench("run", "--dataset", manifest, *arguments)
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
    assert suggestion in outcome.err
    assert not Path("runs").exists()


def test_a_missing_image_is_named_with_the_nearest_file(bench, manifest):
    Path("cohort/b1/flair.nii.gz").rename("cohort/b1/flair.nii")
    outcome = bench("run", "--method", "mi-unet", "--dataset", manifest)
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
    assert "b1/flair.nii?" in outcome.err


def test_a_plugin_is_listed_and_runs(bench, manifest, tmp_path, monkeypatch, no_figures):
    info = tmp_path / "site/my_plugin-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-plugin\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[lesionbench.methods]\nbright = my_plugin:Bright\nbroken = no_such_module:Nothing\n"
    )
    (tmp_path / "site/my_plugin.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path / "site")
    listed = bench("methods", "--json")
    kinds = {method["id"]: method["kind"] for method in listed.json["methods"]}
    assert kinds["bright"] == kinds["mi-unet"] == "automatic"
    assert "'broken'" in listed.err
    outcome = bench("run", "--method", "bright", "--dataset", manifest, "--json")
    assert [case["dice"] for case in outcome.json["cases"]] == [1] * 6


def test_an_edited_method_file_does_not_reuse_its_run(bench, manifest, no_figures):
    Path("shift.py").write_text("SHIFT = 0\n")
    Path("mine.py").write_text(SOURCE.replace("import json", "import json\nimport shift"))
    arguments = ("run", "--method", "mine.py:Bright", "--dataset", manifest, "--out", "run")
    assert bench(*arguments).code == 0
    Path("shift.py").write_text("SHIFT = 1\n")
    assert "differs in method code" in bench(*arguments).err


def test_predict_gives_the_runs_own_mask_however_the_images_are_given(bench, manifest, no_figures):
    bench("run", "--method", "threshold", "--dataset", manifest, "--out", "run")
    expected = nib.load("run/predictions/a0.nii.gz").get_fdata()
    assert expected.any()
    t1, flair = "cohort/a0/t1.nii.gz", "cohort/a0/flair.nii.gz"
    turned = nib.load(flair).as_reoriented([[1, -1], [2, 1], [0, 1]])
    save(Path("x.nii.gz"), np.asarray(turned.dataobj), turned.affine)
    for images in ([t1, flair], [flair, t1], ["flair=x.nii.gz", f"t1={t1}"]):
        outcome = bench("predict", "run", *images, "--fold", "a", "--out", "mask.nii.gz")
        assert (outcome.code, outcome.err) == (0, "")
        np.testing.assert_array_equal(nib.load("mask.nii.gz").get_fdata(), expected)
    assert "trained fold b" in bench("predict", "run", t1, flair, "--out", "mask.nii.gz").err
    assert "none is given for flair" in bench("predict", "run", t1, "--out", "mask.nii.gz").err
    assert "one of the images" in bench("predict", "run", t1, flair, "--out", t1).err


def test_predict_runs_a_method_file_only_for_one_who_chose_it(
    bench, manifest, monkeypatch, tmp_path, no_figures
):
    Path("mine.py").write_text(SOURCE)
    bench("run", "--method", "mine.py", "--dataset", manifest, "--modalities", "t1", "--out", "run")
    shutil.copytree("run", "sent")
    arguments = ("predict", "sent", "cohort/a0/t1.nii.gz", "--out", "mask.nii.gz")
    assert bench(*arguments).code == 0
    monkeypatch.setenv("LESIONBENCH_CACHE", str(tmp_path / "someone-else"))
    assert "If you trust it" in bench(*arguments).err
    assert bench(*arguments, "--method", "mine.py:Bright").code == 0
