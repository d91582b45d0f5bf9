import pytest

from support.cohorts import write_cohort
from support.watched import Journal


@pytest.fixture
def manifest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_cohort(tmp_path / "cohort", modalities=("t1", "flair"))


@pytest.fixture
def run(bench, manifest, no_figures):
    return lambda *arguments: bench("run", "--dataset", manifest, *arguments)


@pytest.fixture
def journal(tmp_path):
    return Journal(tmp_path / "journal")
