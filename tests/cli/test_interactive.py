"""An interactive method from its run to a user's own clicks, and always in its own track."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import lesionbench
import support.methods
from lesionbench.baselines.apply import method_of
from lesionbench.datasets.images.volume_io import read_mask
from support.cohorts import write_cohort

BUDGET = "one click with a radius in each of the 3 largest lesions"
SOURCE = """
import numpy as np
from lesionbench import Budget, Needs, Prediction
from support import methods

class Balls(methods.Bright):
    needs = Needs(prompts=Budget(lesions=3, radius=True))

    def predict(self, scan, context):
        voxels = np.moveaxis(np.indices(scan.grid.shape), 0, -1)
        return Prediction(sum(
            np.linalg.norm((voxels - p.voxel) * scan.grid.spacing, axis=-1) <= p.radius_mm
            for p in scan.prompts
        ) > 0)
"""


@pytest.fixture(autouse=True)
def runs(bench, tmp_path, monkeypatch, no_figures):
    monkeypatch.chdir(tmp_path)
    manifest = write_cohort(tmp_path / "cohort", per_study=2, side=16)
    Path("balls.py").write_text(SOURCE)
    shutil.copy(support.methods.__file__, "bright.py")
    for name, method in {"clicked": "balls.py", "alone": "bright.py"}.items():
        done = bench("run", "--method", method, "--dataset", manifest, "--out", name)
        assert done.code == 0, done.err
        assert (BUDGET in done.err) == (name == "clicked")


def test_a_user_with_the_recorded_prompts_gets_the_recorded_mask(bench):
    record = lesionbench.load_run("clicked").record
    assert record.method.budget == lesionbench.Budget(lesions=3, radius=True)
    assert record.prompts_per_case == 1
    assert not Path("alone/prompts").exists()
    scan = ("cohort/a0/t1.nii.gz", "--out", "mask.nii.gz")
    clicks = ("--prompts", "clicked/prompts/a0.csv")
    assert BUDGET in bench("predict", "clicked", *scan).err
    assert "takes no prompts" in bench("predict", "alone", *scan, *clicks).err
    assert bench("predict", "clicked", *scan, *clicks).code == 0
    mask = read_mask(Path("mask.nii.gz")).data
    assert mask.any()
    np.testing.assert_array_equal(mask, read_mask(Path("clicked/predictions/a0.nii.gz")).data)


def test_it_is_never_compared_with_an_automatic_entry(bench):
    shutil.copy("clicked/scores.csv", "copied.csv")
    rescored = bench("score", "clicked/predictions", "cohort/manifest.csv", "--out", "rescored")
    assert rescored.code == 0
    for entry in ("clicked", "copied.csv", "rescored"):
        for refused in (
            bench("compare", entry, "alone"),
            bench("gate", entry, "--against", "alone"),
        ):
            assert refused.code == 2
            assert "tracks differ" in refused.err
    notes = bench("compare", "clicked", "copied.csv", "--json").json["notes"]
    assert any(BUDGET in note for note in notes)


@pytest.mark.slow
def test_it_has_its_own_board_which_states_the_budget(bench):
    done = bench("leaderboard", "clicked", "alone", "--no-images", "--out", "site", "--json")
    assert sorted(board["track"] for board in done.json["boards"]) == ["automatic", "interactive"]
    (folder,) = Path("site/boards").glob("*interactive*")
    pages = [folder / "index.html", *folder.glob("entries/*.html"), *folder.glob("table.*")]
    assert len(pages) == 5
    assert all(f"{BUDGET} (1.0 prompts a case" in page.read_text() for page in pages)


def test_naming_a_runs_method_file_keeps_its_crf():
    run = lesionbench.load_run("alone")
    assert method_of(run, "bright.py:Bright").record.id == "Bright"
    run.record.method.id += "+crf"
    for named in ("bright.py:Bright", "bright.py:Bright+CRF"):
        assert method_of(run, named).record.id == "Bright+crf"
