"""Whose fault a container's failure is: real Podman, and a stand-in for Apptainer."""

import os
import shutil

import pytest

from lesionbench.benchmark.methods.runnable import CaseError
from lesionbench.errors import MachineError
from lesionbench.submissions.containers.opening import container_method
from lesionbench.submissions.containers.probe import require_working
from lesionbench.submissions.containers.runtimes import engine, working_runtimes
from lesionbench.submissions.containers.sandbox import Sandbox
from support.containers import (
    COPY_MASK,
    busybox_archive,
    context_for,
    first_scan,
    write_mirror_cohort,
)

FATAL = "FATAL: cgroup: fuse: device /dev/fuse not found"


def test_the_probe_runs_and_leaves_nothing(owner):
    assert require_working(next(working_runtimes(Sandbox(runtime="podman"), owner))) is None


@pytest.mark.parametrize(
    "image",
    [
        {"Entrypoint": ["/bin/sh", "-c", f"echo {FATAL} CUDA out of memory; exit 255"]},
        {"Entrypoint": ["/bin/sh", "-c", "echo Error: No space left on device; exit 125"]},
        {"Entrypoint": ["/nvidia cgroup no space left"]},
    ],
)
def test_an_image_cannot_pose_as_the_machine(segment, image):
    with pytest.raises(CaseError):
        segment("", image=image)


def test_an_engine_that_starts_nothing_is_the_machines_fault(segment, tmp_path, monkeypatch):
    real = shutil.which("podman")
    script = '[ "$1" = start ] && { echo "Error: mkdir /run/x: denied"; exit 125; }\n'
    install(tmp_path, monkeypatch, "podman", f'{script}exec {real} "$@"')
    with pytest.raises(MachineError, match=r"not even one that does nothing.*mkdir /run/x"):
        segment(COPY_MASK)


def install(folder, monkeypatch, name, script):
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.parametrize(
    ("failing", "blamed"), [("run|exec", MachineError), ("build", MachineError), ("run", CaseError)]
)
def test_apptainers_fatal_counts_only_if_the_probe_meets_it(tmp_path, monkeypatch, failing, blamed):
    script = f"[ $1 = --silent ] && shift; case $1 in {failing}) echo '{FATAL}'; exit 255;; esac"
    install(tmp_path, monkeypatch, "apptainer", script)
    scan, _ = first_scan(write_mirror_cohort(tmp_path / "cohort"))
    archive, sandbox = busybox_archive(tmp_path / "image.tar", ""), Sandbox(runtime="apptainer")
    with (
        pytest.raises(blamed, match="/dev/fuse"),
        container_method(archive, sandbox=sandbox) as method,
    ):
        method.create().predict(scan, context_for(tmp_path))


def test_a_slow_creation_is_waited_for_and_never_scored(segment, monkeypatch):
    waits = []

    def call(command, timeout_s=300):
        if command[1] != "create":
            return real(command, timeout_s=timeout_s)
        waits.append(timeout_s)
        return real(["sleep", "100"], timeout_s=0.1)

    real = engine.call
    monkeypatch.setattr(engine, "call", call)
    with pytest.raises(MachineError, match="`podman create` gave no answer"):
        segment(COPY_MASK)
    assert waits == [3600]
