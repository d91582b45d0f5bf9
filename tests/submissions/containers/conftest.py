import os
import shutil
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

import pytest

from lesionbench.submissions.containers.opening import container_method
from lesionbench.submissions.containers.sandbox import RUNTIME_NAMES, Sandbox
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


@pytest.fixture(autouse=True)
def _no_docker_engine(tmp_path, monkeypatch):
    """The client is kept away from any engine that the machine has."""
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/absent.sock")


@pytest.fixture
def docker(monkeypatch):
    """The real client, served by Podman on a socket of this test's own."""
    if not (client := shutil.which("docker")):
        pytest.skip("needs the docker client")
    needs_podman()
    # A socket's path is limited to 107 bytes, which tmp_path may pass.
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        address = f"unix://{folder}/api.sock"
        monkeypatch.setenv("DOCKER_HOST", address)
        # Given any --ulimit, Podman drops those in containers.conf, for more than a host may grant.
        limits = "--ulimit=nofile=1024 --ulimit=nproc=1024"
        Path(folder, "docker").write_text(
            f'#!/bin/sh\n[ "$1" = create ] && shift && set -- create {limits} "$@"\n'
            f'exec "{client}" "$@"\n'
        )
        Path(folder, "docker").chmod(0o755)
        monkeypatch.setenv("PATH", folder, prepend=os.pathsep)
        command = ["podman", "system", "service", "--time=0", address]
        with subprocess.Popen(command, cwd=folder, env={**os.environ, "TMPDIR": folder}) as service:
            try:
                while not Path(folder, "api.sock").exists():
                    assert service.poll() is None
                    time.sleep(0.1)
                yield {"runtime": "docker"}
            finally:
                service.terminate()


@pytest.fixture
def apptainer():
    """Without the limits that need cgroups, which Apptainer reaches only through systemd."""
    if not shutil.which("apptainer"):
        pytest.skip("needs Apptainer")
    return {"runtime": "apptainer", "memory_gb": None, "processes": None}


@pytest.fixture(
    params=["podman", *(pytest.param(one, marks=pytest.mark.slow) for one in RUNTIME_NAMES[1:])]
)
def runtime(request):
    """The sandbox's fields for each runtime."""
    name = request.param
    return {"runtime": name} if name == "podman" else request.getfixturevalue(name)
