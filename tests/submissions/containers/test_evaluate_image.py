"""An image that holds its weights is pretrained, whichever command runs it."""

import pytest

import lesionbench
from support.containers import COPY_MASK, busybox_archive, needs_podman, write_mirror_cohort


@pytest.mark.parametrize("command", ["evaluate", "run"])
def test_it_is_scored_and_is_never_cross_study(bench, tmp_path, no_figures, command):
    needs_podman()
    image, out = busybox_archive(tmp_path / "copy.tar", COPY_MASK), tmp_path / "run"
    cohort = write_mirror_cohort(tmp_path / "set")
    done = bench(command, "--container", image, "--dataset", cohort, "--out", out)
    assert done.code == 0, done.err
    run = lesionbench.load_run(out)
    assert run.scores["dice"].tolist() == [1, 1]
    assert (run.record.validation.kind, run.record.split.cross_study) == ("pretrained", False)
    assert "cross-study" not in run.record.title
