import tempfile
import uuid

import pytest

from lesionbench.submissions.containers.opening import container_method
from lesionbench.submissions.containers.sandbox import Sandbox
from support.containers import (
    belongings,
    busybox_archive,
    context_for,
    first_scan,
    needs_podman,
    write_mirror_cohort,
)


@pytest.fixture
def owner(tmp_path, monkeypatch):
    """A test's own mark on what it starts. Nothing with that mark may outlive the test."""
    needs_podman()
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    name = uuid.uuid4().hex
    yield name
    assert belongings(name) == []
    assert list(scratch.iterdir()) == []


@pytest.fixture
def segment(tmp_path, owner):
    """Run a shell script as an image on one scan. Returns its labels and the reference's."""

    def run(script, contract="native", modalities=("t1",), image=None, device="cpu", **limits):
        scan, reference = first_scan(write_mirror_cohort(tmp_path / "cohort", modalities))
        archive = busybox_archive(tmp_path / "image.tar", script, **(image or {}))
        sandbox = Sandbox(runtime="podman", **limits)
        with container_method(archive, contract=contract, sandbox=sandbox, owner=owner) as method:
            context = context_for(tmp_path, modalities, device)
            return method.create().predict(scan, context).labels, reference

    return run
