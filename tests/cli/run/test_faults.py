import os
import random
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from support.cohorts import write_cohort
from support.processes import PATIENCE, has_ended, started, wait_for
from support.watched import TINY_NETWORK, WATCHED

KILLS = 10


def in_background(manifest, *arguments, **options):
    command = ("run", "--dataset", manifest, *arguments)
    return started("lesionbench", *command, log=Path("log"), **options)


def finished_work(run):
    """Each model and mask that is there, with what shows that it was written again."""
    paths = (*Path(run).glob("models/[!.]*/model.json"), *Path(run).glob("predictions/[!.]*"))
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in paths}


def step_of(path):
    is_model = path.name == "model.json"
    return f"fit {path.parent.name}" if is_model else f"predict {path.name.split('.')[0]}"


def test_ten_kills_end_in_the_undisturbed_scores_and_redo_nothing(run, bench, journal, tmp_path):
    manifest = write_cohort(tmp_path / "larger", studies="abc", per_study=8)
    method = ("--method", WATCHED, *journal.option, "--set", "pause=0.02")
    assert bench("run", "--dataset", manifest, *method, "--out", "undisturbed").code == 0
    moments, done = random.Random(0), {}
    for _ in range(KILLS):
        journal.clear()
        with in_background(manifest, *method, "--out", "run") as command:
            # Counted in steps, so that a slow machine gets as far as a fast one.
            journal.wait_for_count(moments.randint(1, 3), command)
            time.sleep(moments.uniform(0, 0.03))
        assert not set(journal.steps()) & set(map(step_of, done))
        assert done.items() <= finished_work("run").items()
        done = finished_work("run")
    assert len(done) > 5
    assert bench("run", "--dataset", manifest, *method, "--out", "run").code == 0
    assert done.items() <= finished_work("run").items()
    assert Path("run/scores.csv").read_text() == Path("undisturbed/scores.csv").read_text()
    assert not list(Path("run").rglob(".partial-*"))


@pytest.mark.slow
def test_ten_kills_at_any_moment_of_a_networks_run_change_no_weight(manifest, tmp_path):
    # From start-up to the figures, with a cold cache and a checkpoint after every step.
    Path("eager.py").write_text(
        "from lesionbench.baselines.shared.training import trainer\n"
        "from lesionbench.baselines.networks.unet_3d import UNet3d\n"
        "trainer.SECONDS_BETWEEN_CHECKPOINTS = 0\n"
        "class Eager(UNet3d): ...\n"
    )
    method = ("--method", "eager.py:Eager", *(f"--set={change}" for change in TINY_NETWORK))

    def attempt(out):
        environment = os.environ | {"LESIONBENCH_CACHE": str(tmp_path / f"{out}-cache")}
        return in_background(manifest, *method, "--out", out, env=environment)

    began = time.monotonic()
    with attempt("undisturbed") as command:
        assert command.wait(PATIENCE) == 0, Path("log").read_text()
    seconds, moments, done = time.monotonic() - began, random.Random(0), {}
    for turn in range(KILLS):
        with attempt("run"):
            time.sleep(seconds * moments.uniform(0.05, 0.4 + 0.03 * turn))
        assert done.items() <= finished_work("run").items()
        done = finished_work("run")
    with attempt("run") as command:
        assert command.wait(PATIENCE) == 0, Path("log").read_text()
    assert done.items() <= finished_work("run").items()
    for name in ("scores.csv", *(f"models/{fold}/files/weights.safetensors" for fold in "ab")):
        assert Path("run", name).read_bytes() == Path("undisturbed", name).read_bytes()


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_no_process_outlives_a_command_of_several_runs(manifest, journal, ending):
    held = ("--method", WATCHED, *journal.option, "--set", "hold_on=fit b", "--seed", "0,1")
    with in_background(manifest, *held, "--out", "runs") as command:
        child, _ = journal.wait_for("fit b", command)
        command.send_signal(ending)
        wait_for(lambda: has_ended(child))
        assert command.wait(PATIENCE) != 0
    assert [path.name for path in Path("runs").iterdir()] == ["Watched_seed-0"]
    assert not Path("runs/Watched_seed-0/failures").exists()
    assert "Traceback" not in Path("log").read_text()


def test_a_second_command_on_one_folder_is_told_so_and_harms_nothing(run, bench, manifest, journal):
    held = ("--method", WATCHED, *journal.option, "--set", "hold_on=predict b0", "--out", "run")
    with in_background(manifest, *held) as first:
        journal.wait_for("predict b0", first)
        second = run(*held)
        assert (second.code, "Another process is writing to run" in second.err) == (2, True)
        assert bench("score", "cohort", manifest, "--out", "run").code == 2
        journal.release()
        assert first.wait(PATIENCE) == 0
    run("--method", WATCHED, "--out", "alone")
    assert Path("run/scores.csv").read_text() == Path("alone/scores.csv").read_text()


def test_runs_that_fill_one_cache_at_once_leave_what_one_run_leaves(
    run, manifest, tmp_path, monkeypatch
):
    def arrays(cache):
        return {path.relative_to(cache): np.load(path) for path in cache.rglob("*.npy")}

    method = ("--method", "threshold", "--out")
    monkeypatch.setenv("LESIONBENCH_CACHE", str(tmp_path / "shared"))
    with in_background(manifest, *method, "x") as x, in_background(manifest, *method, "y") as y:
        assert (x.wait(PATIENCE), y.wait(PATIENCE)) == (0, 0)
    monkeypatch.setenv("LESIONBENCH_CACHE", str(tmp_path / "own"))
    run(*method, "alone")
    assert len({Path(name, "scores.csv").read_text() for name in ("x", "y", "alone")}) == 1
    own, shared = arrays(tmp_path / "own"), arrays(tmp_path / "shared")
    assert own
    np.testing.assert_equal({name: shared[name] for name in own}, own)


def test_a_changed_reference_or_setting_gets_a_run_of_its_own(run, manifest):
    first = run("--method", WATCHED, "--json").json
    other = run("--method", WATCHED, "--set", "pause=0.001", "--json").json
    Path("cohort/a0/mask.nii.gz").write_bytes(Path("cohort/a1/mask.nii.gz").read_bytes())
    changed = run("--method", WATCHED, "--json").json
    assert len({first["run"], other["run"], changed["run"]}) == 3
    assert changed["cases"][0]["dice"] != first["cases"][0]["dice"]
    assert "differs in data set" in run("--method", WATCHED, "--out", first["run"]).err


def test_a_damaged_mask_is_named_and_never_scored_against_the_method(run):
    run("--method", WATCHED, "--out", "run")
    mask = Path("run/predictions/b1.nii.gz")
    mask.write_bytes(mask.read_bytes()[:60])
    outcome = run("--method", WATCHED, "--out", "run", "--metrics", "dice")
    assert (outcome.code, f"{mask} is damaged" in outcome.err) == (2, True)


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()

    def resize(kilobytes, how="remount"):
        command = ["mount", "-t", "tmpfs", "-o", f"{how},size={kilobytes}k", "tmpfs", disk]
        return subprocess.run(command, capture_output=True).returncode == 0

    if not resize(4, "rw"):
        pytest.skip("needs the right to mount a small tmpfs")
    yield resize
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.parametrize("full", ["out", "cache"])
def test_a_disk_that_fills_at_any_point_gives_one_clear_error_and_loses_nothing(
    run, small_disk, full, monkeypatch
):
    method = ("--method", "unet-3d", *(f"--set={each}" for each in (*TINY_NETWORK, "steps=2")))
    assert run(*method, "--out", "roomy").code == 0
    out = "disk/run" if full == "out" else "run"
    if full == "cache":
        monkeypatch.setenv("LESIONBENCH_CACHE", "disk/cache")
    kilobytes, files = 4, set()
    while (outcome := run(*method, "--out", out)).code:
        error = outcome.err.splitlines()[-1]
        assert (outcome.code, "The disk is full" in error, "disk/" in error) == (2, True, True)
        files.add(error)
        kilobytes += kilobytes // 2 + 4
        assert small_disk(kilobytes)
    assert len(files) > 2
    assert Path(out, "scores.csv").read_text() == Path("roomy/scores.csv").read_text()
