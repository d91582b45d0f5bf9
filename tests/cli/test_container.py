import json
import os
import runpy
import subprocess
import sys

import numpy as np
import pytest

from lesionbench.datasets.images.volume_io import read_mask
from lesionbench.submissions.containers.native import write_prediction_job
from support.cohorts import write_cohort
from support.containers import (
    COPY_MASK,
    busybox_archive,
    context_for,
    first_scan,
    needs_podman,
    write_mirror_cohort,
)

TRAINS = {"org.lesionbench.train": "true"}
# Remembers the training masks, and fails if it is asked about one of them.
LEARNER = f"""set -e
if grep -q '"step": "train"' /input/job.json; then
  grep '"id"' /input/job.json > /output/seen
  ls /input/cases/*/mask.nii.gz >> /output/seen
else
  ! touch /model/seen
  grep -q mask.nii.gz /model/seen
  {COPY_MASK}
fi
"""


@pytest.fixture
def cohort(tmp_path):
    needs_podman()
    return write_mirror_cohort(tmp_path / "cohort")


def test_an_image_trains_on_each_fold_and_its_digest_is_recorded(bench, tmp_path, cohort):
    archive, out = busybox_archive(tmp_path / "l.tar", LEARNER, labels=TRAINS), tmp_path / "run"
    outcome = bench("run", "--container", archive, "--dataset", cohort, "--out", out, "--json")
    assert outcome.code == 0, outcome.out + outcome.err
    assert [(row["case"], row["dice"]) for row in outcome.json["cases"]] == [("a0", 1), ("b0", 1)]
    seen = [path.read_text() for path in sorted(out.glob("models/*/files/seen"))]
    assert [('"a0"' in text, '"b0"' in text) for text in seen] == [(False, True), (True, False)]
    method = json.loads((out / "run.json").read_text())["method"]
    assert method["id"] == "l" and method["details"]["allowed"] == []
    assert method["details"]["digest"].startswith("sha256:")

    busybox_archive(archive, COPY_MASK)
    changed = bench("run", "--container", archive, "--dataset", cohort, "--out", out)
    assert changed.code == 2 and "differs" in changed.err


def test_a_failed_train_step_fails_its_cases_with_the_log(bench, tmp_path, cohort):
    archive = busybox_archive(tmp_path / "i.tar", "echo no convergence; exit 1", labels=TRAINS)
    options = ("--dataset", cohort, "--split", "a:b", "--out", tmp_path / "run")
    outcome = bench("run", "--container", archive, *options, "--json")
    assert outcome.code == 1 and [row["status"] for row in outcome.json["cases"]] == ["failed"]
    assert "no convergence" in (tmp_path / "run/scores.csv").read_text()


def test_a_missing_gpu_stops_the_run_and_is_not_scored(bench, tmp_path, cohort):
    archive = busybox_archive(tmp_path / "i.tar", COPY_MASK)
    options = ("--dataset", cohort, "--device", "cuda:99", "--out", tmp_path / "run")
    assert bench("run", "--container", archive, *options).code == 2
    assert not (tmp_path / "run/scores.csv").exists()


def test_a_trial_says_whether_the_contract_is_met(bench, tmp_path, cohort):
    archive = busybox_archive(tmp_path / "i.tar", COPY_MASK)
    good = bench("container", "test", archive, "--dataset", cohort, "--json")
    assert good.code == 0 and good.json["passed"]
    assert [row["dice"] for row in good.json["cases"]] == [1, 1]
    bad = bench("container", "test", archive, "--dataset", cohort, "--contract", "brats")
    assert bad.code == 1 and "can't stat '/input/images/t1.nii.gz'" in bad.out
    chosen = good.json["cases"][0]["case"]
    one = bench("container", "test", archive, "--dataset", cohort, "--cases", chosen, "--json")
    assert [row["case"] for row in one.json["cases"]] == [chosen]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["no-such-image"], "never pulled"),
        (["absent.tar.gz"], "does not exist"),
        (["x", "--contract", "brat"], "Did you mean 'brats'"),
    ],
)
def test_a_wrong_image_or_contract_is_bad_usage(bench, arguments, words):
    needs_podman()
    outcome = bench("container", "test", *arguments, "--runtime", "podman")
    assert outcome.code == 2 and words in outcome.err


def test_the_example_learns_and_segments(bench, tmp_path):
    from lesionbench.benchmark.methods.method import TrainingCase
    from lesionbench.submissions.containers.native import write_training_job

    files = bench("container", "init", tmp_path / "mine", "--json").json["files"]
    assert files == ["Dockerfile", "algorithm.py", "requirements.txt"]
    assert bench("container", "init", tmp_path / "mine").code == 2

    scan, reference = first_scan(write_cohort(tmp_path / "cohort", per_study=1))
    write_training_job(
        tmp_path / "a", [TrainingCase(scan, lambda: reference)], context_for(tmp_path)
    )
    write_prediction_job(tmp_path / "b", scan, context_for(tmp_path))
    main = runpy.run_path(str(tmp_path / "mine/algorithm.py"))["main"]
    for inputs in "ab":
        main.__globals__.update(INPUT=tmp_path / inputs, OUTPUT=tmp_path, MODEL=tmp_path)
        main()
    found = read_mask(tmp_path / "mask.nii.gz").data
    assert found.sum() == found[reference > 0].sum() > 0.7 * reference.sum()


def test_init_fills_the_current_folder_if_it_is_empty(bench, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert bench("container", "init", ".").code == 0
    assert sorted(os.listdir()) == ["Dockerfile", "algorithm.py", "requirements.txt"]  # noqa: PTH208


def test_a_packed_context_predicts_alone_as_the_run_does(bench, tmp_path):
    manifest = write_cohort(tmp_path / "cohort", per_study=2)
    run, packed = tmp_path / "run", tmp_path / "packed"
    assert bench("run", "--method", "threshold", "--dataset", manifest, "--out", run).code == 0
    assert bench("container", "pack", run, "--out", packed, "--fold", "a").code == 0
    trained_on = json.loads((run / "models/a/model.json").read_text())["training_digests"]
    assert f"trained-on.0={','.join(trained_on)}\n" in (packed / "Dockerfile").read_text()

    write_prediction_job(tmp_path / "input", first_scan(manifest)[0], context_for(tmp_path))
    code = (
        "from pathlib import Path; from lesionbench.submissions.containers import inside;"
        "assert 'packed' in inside.__file__; inside.run_job(Path('input'), Path(), Path('none'))"
    )
    environment = {
        "PYTHONPATH": str(packed / "code"),
        "LESIONBENCH_METHOD": "threshold",
        "LESIONBENCH_MODELS": str(packed / "models"),
        "LESIONBENCH_CACHE": str(tmp_path / "cache"),
    }
    subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | environment, check=True
    )
    expected = read_mask(run / "predictions/a0.nii.gz").data
    assert expected.any() and np.array_equal(read_mask(tmp_path / "mask.nii.gz").data, expected)


@pytest.mark.parametrize("command", ["run", "evaluate"])
def test_an_mlcubes_files_belong_to_its_run(bench, tmp_path, cohort, command):
    script = """test "$4 $5" = "--nets=/mlcube_io1/net.pt --parameters_file=/mlcube_io3/p.yml" &&
    cp /mlcube_io0/BraTS-MET-00000-000/*-t1n.nii.gz /mlcube_io2/"""
    weights, parameters, out = tmp_path / "net.pt", tmp_path / "p.yml", tmp_path / "run"
    weights.write_text("first")
    parameters.touch()
    options = (
        "--container", busybox_archive(tmp_path / "i.tar", script), "--dataset", cohort,
        "--contract", "brats-mlcube:met", "--weights", weights, "--weights-flag", "nets",
        "--parameters", parameters, "--out", out, "--metrics", "dice", "--json",
    )  # fmt: skip
    outcome = bench(command, *options)
    assert outcome.code == 0, outcome.out + outcome.err
    assert [row["dice"] for row in outcome.json["cases"]] == [1, 1]
    weights.write_text("second")
    changed = bench(command, *options)
    assert changed.code == 2 and "differs" in changed.out + changed.err


@pytest.mark.parametrize(
    "start", [("run", "--method", "threshold"), ("evaluate", "--command", "x")]
)
def test_weights_go_with_a_container(bench, tmp_path, start):
    outcome = bench(*start, "--dataset", "demo", "--weights", tmp_path)
    assert outcome.code == 2 and "go with --container" in outcome.err
