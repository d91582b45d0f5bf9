import re
import shlex
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import lesionbench
from support.cohorts import write_cohort

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page):
    """The language and text of each block of code or output, in order."""
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def words_by_line(text):
    return [line.split() for line in text.splitlines() if line.strip() not in ("", "…")]


@pytest.fixture
def follow(bench, capsys, tmp_path, monkeypatch):
    """Does what a page says, in an empty folder, and checks each output that it quotes."""
    monkeypatch.chdir(tmp_path)

    def follow_page(page):
        names, printed, quoted = {}, "", 0
        for language, text in blocks(page):
            if language == "python":
                exec(text, names)
                printed = capsys.readouterr().out
            elif language == "sh":
                program, *arguments = shlex.split(text)
                outcome = bench(*arguments)
                assert (program, outcome.code) == ("bench", 0), outcome.err
                printed = outcome.out
            else:
                shown = words_by_line(text)
                assert [line for line in words_by_line(printed) if line in shown] == shown
                quoted += 1
        assert quoted
        return names

    return follow_page


@pytest.mark.slow
def test_the_tutorial_runs_as_written_and_leaves_the_files_that_it_names(follow):
    follow("tutorial.md")
    text = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    named = re.findall(r"`((?:paper|runs|stroke)/\S*)`", text)
    assert "paper/figures/raincloud.pdf" in named
    assert [name for name in named if not Path(name).exists()] == []


@pytest.mark.parametrize(
    "page", ["reference/hd95.md", "how-to/notebook.md", "how-to/training-loop.md"]
)
def test_the_examples_print_what_the_page_shows(follow, page):
    follow(page)


def test_the_preprocessing_example_finds_the_bright_cube(tmp_path, monkeypatch):
    write_cohort(tmp_path, studies=("a",), per_study=1, modalities=("flair",))
    monkeypatch.chdir(tmp_path / "a0")
    ((_, code),) = blocks("reference/preprocessing.md")
    exec(code, names := {})
    cube = np.asarray(nib.load("mask.nii.gz").dataobj) > 0
    found = names["mask"].data > 0
    assert (found & cube).sum() / (found | cube).sum() > 0.8


def test_the_manuals_own_method_runs_as_written(tmp_path, monkeypatch):
    _, code = blocks("how-to/own-method.md")[0]
    monkeypatch.chdir(tmp_path)
    Path("my_method.py").write_text(code)
    manifest = write_cohort(tmp_path / "cohort")
    finished = lesionbench.run("my_method.py:Nearest", manifest, progress=False)
    assert finished.scores["dice"].min() > 0.9
    assert lesionbench.load_run(finished.path).record.method.source == "file"


def test_the_gates_example_passes_the_same_masks_and_fails_worse_ones(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write_cubes(folder, shift):
        Path(folder).mkdir(exist_ok=True)
        for side in range(4, 10):
            mask = np.zeros((16, 16, 16), np.uint8)
            mask[shift : shift + side, :side, :side] = 1
            nib.save(nib.Nifti1Image(mask, np.eye(4)), f"{folder}/case{side}.nii.gz")

    write_cubes("references", 0)
    write_cubes("predictions", 1)
    lesionbench.score_folders("predictions", "references", out="baseline")
    exec(dict(blocks("how-to/gate.md"))["python"], names := {})
    names["test_the_model_is_no_worse"]()
    write_cubes("predictions", 3)
    with pytest.raises(AssertionError, match="overall"):
        names["test_the_model_is_no_worse"]()
