import re
from pathlib import Path

import pytest

from lesionbench.benchmark.runner.job import RunJob
from support.contract import BUILT_IN, NNUNET

PAGES = Path(__file__).parents[2] / "docs/methods"


@pytest.mark.slow
@pytest.mark.parametrize("method", [*BUILT_IN, NNUNET])
def test_the_pages_command_gets_as_far_as_training(bench, method, tmp_path, monkeypatch):
    def stop(job):
        raise SystemExit(42)

    monkeypatch.setattr(RunJob, "begin", stop)
    page = (PAGES / f"{method}.md").read_text()
    command = re.search(rf"^bench (run --method {method} .*)$", page, re.MULTILINE)[1]
    outcome = bench(*command.split(), "--out", tmp_path / "run")
    assert outcome.code == 42, outcome.err
