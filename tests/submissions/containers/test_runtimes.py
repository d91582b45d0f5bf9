"""Choosing a runtime, and its command lines. Those for GPUs cannot run here."""

import json
import os
import shutil
import subprocess

import pytest

from lesionbench.errors import InputError, MachineError
from lesionbench.submissions.containers.image import NOBODY, Image, User, choose_user
from lesionbench.submissions.containers.runtimes import (
    Launch,
    Mount,
    NoRuntimeError,
    gpus,
    working_runtimes,
)
from lesionbench.submissions.containers.runtimes.apptainer import Apptainer
from lesionbench.submissions.containers.runtimes.docker import Docker
from lesionbench.submissions.containers.runtimes.podman import Podman
from lesionbench.submissions.containers.sandbox import Sandbox

USER = User(1000, 1000)


@pytest.fixture(autouse=True)
def _every_gpu_is_visible(monkeypatch):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)


def podman_info(rootless=False, version="v2", controllers=("memory", "pids", "cpu")):
    host = {"cgroupVersion": version, "cgroupControllers": controllers}
    return {"host": {**host, "security": {"rootless": rootless}}}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put stand-ins for the runtimes, and nothing else, on the PATH."""
    monkeypatch.setenv("PATH", str(tmp_path))

    def write(name, answer, code=0):
        (tmp_path / name).write_text(f"#!/bin/sh\necho '{json.dumps(answer)}'\nexit {code}\n")
        (tmp_path / name).chmod(0o755)

    return write


def test_a_client_without_an_engine_is_passed_over(install):
    install("docker", {"ServerErrors": ["Is the docker daemon running?"]})
    with pytest.raises(NoRuntimeError, match="podman: not installed; docker: Is the docker daemon"):
        next(working_runtimes(Sandbox()))
    install("apptainer", "1.4")
    assert [runtime.name for runtime in working_runtimes(Sandbox())] == ["apptainer"]


def test_limits_that_would_be_ignored_must_be_waived(install):
    install("podman", podman_info(rootless=True, version="v1"))
    with pytest.raises(NoRuntimeError, match="--limit memory=none --limit processes=none"):
        next(working_runtimes(Sandbox()))
    assert next(working_runtimes(Sandbox(memory_gb=None, processes=None))).name == "podman"


def launch(folder, device="cpu"):
    return Launch(
        image=Image(reference="IMAGE", digest="", workdir="/app", volumes=("/data", "/output/")),
        mounts=(Mount(folder / "in", "/input"), Mount(folder / "out", "/output", writable=True)),
        folder=folder,
        timeout_s=5,
        device=device,
    )


@pytest.mark.parametrize(
    ("visible", "device", "given", "for_docker"),
    [
        ("2,3", "cpu", "", []),
        (None, "cuda", "all", ["--gpus=all"]),
        (None, "cuda:1", "1", ['--gpus="device=1"']),
        ("2,3", "cuda:0", "2", ['--gpus="device=2"']),
        ("3, 2", "cuda:1", "2", ['--gpus="device=2"']),
        ("2,3", "cuda", "2,3", ['--gpus="device=2,3"']),
        ("GPU-a1,-1,3", "cuda", "GPU-a1", ['--gpus="device=GPU-a1"']),
    ],
)
def test_each_runtime_passes_only_visible_gpus(
    tmp_path, monkeypatch, visible, device, given, for_docker
):
    if visible:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    podman, job = Podman(Sandbox()), launch(tmp_path, device)
    podman.info = podman_info()
    for_podman = [f"--device=nvidia.com/gpu={one}" for one in given.split(",") if one]
    for runtime, expected in ((podman, for_podman), (Docker(Sandbox()), for_docker)):
        options = runtime.options(job, USER)
        assert [one for one in options if one.startswith(("--gpus", "--device"))] == expected
        assert f"--env=NVIDIA_VISIBLE_DEVICES={given or 'void'}" in options
    apptainer = Apptainer(Sandbox())
    assert ("--nv" in apptainer.command(job)) == bool(given)
    inside = apptainer.variables(job).get("APPTAINERENV_CUDA_VISIBLE_DEVICES", "")
    assert inside == given.replace("all", "")


@pytest.mark.parametrize(("visible", "device"), [("2,3", "cuda:2"), ("", "cuda"), ("-1", "cuda:0")])
def test_a_gpu_that_is_not_visible_is_refused(monkeypatch, visible, device):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    with pytest.raises(MachineError, match="CUDA_VISIBLE_DEVICES"):
        gpus.chosen_gpus(device)


def test_gpus_are_counted_by_their_device_nodes(tmp_path, monkeypatch):
    monkeypatch.setattr(gpus, "_DEVICES", tmp_path)
    for name in ("nvidiactl", "nvidia0", "nvidia1"):
        (tmp_path / name).touch()
    gpus.require_gpus(("1",))
    with pytest.raises(MachineError, match="has 2 NVIDIA"):
        gpus.require_gpus(("0", "2"))


def test_rootless_podman_maps_the_caller_to_the_containers_user(tmp_path):
    podman = Podman(Sandbox())
    podman.info = podman_info(rootless=True)
    assert "--userns=keep-id:uid=1000,gid=1000" in podman.options(launch(tmp_path), USER)


def test_docker_gives_declared_volumes_no_disk(tmp_path):
    options = Docker(Sandbox()).options(launch(tmp_path), USER)
    assert [one.split(":")[0] for one in options if "tmpfs" in one] == [
        "--tmpfs=/tmp",
        "--tmpfs=/data",
    ]


@pytest.mark.skipif(not shutil.which("docker"), reason="needs the docker client")
def test_the_docker_client_parses_every_option(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,3")
    *options, _ = Docker(Sandbox(cpus=1)).options(launch(tmp_path, "cuda"), USER)

    def parsed(*extra):
        command = ["docker", "create", *options, *extra, "--help"]
        return subprocess.run(command, capture_output=True).returncode == 0

    assert parsed() and not parsed("--mount=type=bind,misspelt=1")


@pytest.mark.parametrize("uid", [0, 1000])
def test_apptainer_shares_nothing_of_the_host(tmp_path, monkeypatch, uid):
    monkeypatch.setattr(os, "getuid", lambda: uid)
    for name in ("APPTAINER_BIND", "SINGULARITY_BINDPATH", "APPTAINERENV_TOKEN"):
        monkeypatch.setenv(name, "from-the-host")
    runtime, job = Apptainer(Sandbox(memory_gb=1)), launch(tmp_path, "cuda:2")
    command, variables = runtime.command(job), runtime.variables(job)
    assert {
        "--containall", "--no-mount=bind-paths,hostfs,cwd,home", "--net", "--network=none",
        "--pwd=/app",
        f"--memory={2**30}", f"--memory-swap={2**30}", "--pids-limit=512",
        f"--mount=type=bind,source={tmp_path}/in,destination=/input,readonly",
    } <= set(command)  # fmt: skip
    assert (f"--security=uid:{NOBODY}" in command) == (uid == 0) and "--fakeroot" not in command
    assert "from-the-host" not in variables.values()
    assert variables["APPTAINERENV_CUDA_VISIBLE_DEVICES"] == "2"


@pytest.mark.parametrize(
    "declared", ["", "root", "0", "00", "+0", "0:5", "4294967296", "toor", "x"]
)
def test_no_spelling_of_root_is_accepted(declared):
    user = choose_user(declared, "root:x:0:0::/root:\ntoor:x:0:0::/root:\nx:x:-0:0::/:\n")
    assert user.uid != 0 and user.gid != 0 and user.uid < 2**32


def test_the_root_group_is_never_given():
    assert choose_user("1001:0", "") == User(1001, NOBODY)


def test_an_unknown_device_is_refused(tmp_path):
    with pytest.raises(InputError, match="cpu, cuda or cuda:N"):
        Docker(Sandbox()).options(launch(tmp_path, "mps"), USER)
