import re
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from support.cohorts import write_cohort

DOCS = Path(__file__).parents[3] / "docs"


@pytest.mark.parametrize("page", ["how-to/scoring.md", "reference/hd95.md"])
def test_the_example_prints_what_the_page_shows(page, capsys):
    text = (DOCS / page).read_text(encoding="utf-8")
    ((code, shown),) = re.findall(r"```python\n(.*?)```\n\n```text\n(.*?)```", text, re.DOTALL)
    exec(code, {})
    assert capsys.readouterr().out == shown


def test_the_preprocessing_example_finds_the_bright_cube(tmp_path, monkeypatch):
    write_cohort(tmp_path, studies=("a",), per_study=1, modalities=("flair",))
    monkeypatch.chdir(tmp_path / "a0")
    text = (DOCS / "reference/preprocessing.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    exec(code, names := {})
    cube = np.asarray(nib.load("mask.nii.gz").dataobj) > 0
    found = names["mask"].data > 0
    assert (found & cube).sum() / (found | cube).sum() > 0.8
