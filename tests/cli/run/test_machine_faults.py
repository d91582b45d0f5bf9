"""A fault of the machine is mended or stops the run. It is never a method's score."""

import errno
import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import torch

import lesionbench
from lesionbench import InputError, Prediction, load_dataset, load_run
from lesionbench.baselines.shared.training import trainer
from lesionbench.benchmark.runs.store import RunFolder
from lesionbench.storage.checksums import SEAL
from support.damage import DAMAGES, truncated, zeroed
from support.methods import Bright
from support.watched import TINY_NETWORK

THRESHOLD = ("--method", "threshold", "--out", "run")
FAULTS = {
    "GPU ran out of memory": lambda: torch.OutOfMemoryError("Tried to allocate 2 GiB"),
    "GPU failed": lambda: RuntimeError("CUDA error: unspecified launch failure"),
    "machine ran out of memory": lambda: torch.empty(2**60, dtype=torch.uint8),
    r"memory \(MemoryError": MemoryError,
    "disk failed": lambda: OSError(errno.EIO, "Input/output error"),
    "ulimit -n": lambda: OSError(errno.EMFILE, "Too many open files"),
}


def scores():
    return Path("run/scores.csv").read_text()


def run_class(method, manifest):
    return lesionbench.run(method, manifest, out="run")


@pytest.mark.parametrize("step", ["prepare", "fit", "save", "load", "predict"])
@pytest.mark.parametrize("cause", FAULTS)
def test_a_wrapped_fault_stops_the_run_unscored_in_any_step(manifest, no_figures, cause, step):
    def fail(*_):
        try:
            raise FAULTS[cause]()
        except Exception as error:
            raise ValueError("This step failed.") from error

    with pytest.raises(InputError, match=cause):
        run_class(
            type("Unlucky", (Bright,), {step: classmethod(fail) if step == "load" else fail}),
            manifest,
        )
    assert not [*Path("run").glob("failures/*"), *Path("run").glob("scores.csv")]


def test_a_label_that_the_cohort_lacks_stays_the_methods_fault(manifest, no_figures):
    class Odd(Bright):
        def predict(self, scan, context):
            return Prediction(super().predict(scan, context).labels * 9)

    spec = manifest.with_name("dataset.toml")
    spec.write_text('format = 1\nmanifest = "manifest.csv"\n[regions]\ncore = [1]\nall = [1, 2]\n')
    assert set(run_class(Odd, spec).scores["status"]) == {"invalid"}


def test_a_scan_that_vanishes_is_not_the_methods_fault(manifest, no_figures):
    class Robbed(Bright):
        def predict(self, scan, context):
            scan.images.path("t1").unlink()
            return super().predict(scan, context)

    with pytest.raises(InputError, match="Case a0"):
        run_class(Robbed, manifest)


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_cache_changes_no_score(run, monkeypatch, damage):
    monkeypatch.setenv("LESIONBENCH_CACHE", "cache")
    run("--method", "threshold", "--out", "first")
    for path in list(Path("cache").glob("prepared/*/*.npy")):
        damage(path)
    outcome = run(*THRESHOLD)
    assert (outcome.code, "made again" in outcome.err) == (0, True)
    assert scores() == Path("first/scores.csv").read_text()


@pytest.mark.parametrize("damage", [truncated, zeroed])
def test_a_damaged_checkpoint_changes_no_weight(run, monkeypatch, damage):
    method = ("--method", "unet-3d", *(f"--set={each}" for each in (*TINY_NETWORK, "steps=2")))
    run(*method, "--out", "first")
    save = trainer.save_checkpoint

    def save_badly(path, *state):
        save(path, *state)
        damage(path)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(trainer, "save_checkpoint", save_badly)
        assert run(*method, "--out", "run").code
    outcome = run(*method, "--out", "run")
    assert (outcome.code, "is damaged, so this training" in outcome.err) == (0, True)
    weights = "models/a/files/weights.safetensors"
    assert Path("run", weights).read_bytes() == Path("first", weights).read_bytes()


def test_a_methods_own_damaged_checkpoint_gets_a_clean_start(manifest, no_figures):
    class Resuming(Bright):
        def fit(self, cases, context):
            if (state := context.checkpoints / "state.json").exists():
                json.loads(state.read_text())
            elif not Path("killed").exists():
                state.write_text("{"), Path("killed").touch()
                raise KeyboardInterrupt
            super().fit(cases, context)

    with pytest.raises(KeyboardInterrupt):
        run_class(Resuming, manifest)
    assert list(run_class(Resuming, manifest).scores["dice"]) == [1] * 6


@pytest.mark.parametrize("name", ["files/threshold.json", "model.json", "without checksums"])
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_model_is_named_and_the_advice_mends_it(run, damage, name):
    run(*THRESHOLD)
    before, model = scores(), Path("run/models/a")
    if name == "without checksums":
        description = json.loads((model / "model.json").read_text())
        del description["checksums"]
        (model / "model.json").write_text(json.dumps(description))
        name = "files/threshold.json"
    damage(model / name)
    Path("run/predictions/a0.nii.gz").unlink()
    outcome = run(*THRESHOLD)
    assert (outcome.code, f"{model} is damaged" in outcome.err) == (2, True)
    shutil.rmtree(model)
    for mask in Path("run").glob("predictions/a*"):
        mask.unlink()
    assert (run(*THRESHOLD).code, scores()) == (0, before)


@pytest.mark.parametrize("damage", DAMAGES[:3])
def test_a_damaged_mask_is_named_and_the_advice_mends_it(run, damage):
    run(*THRESHOLD)
    before = scores()
    damage(mask := Path("run/predictions/b1.nii.gz"))
    assert f"{mask} is damaged. Delete it" in run(*THRESHOLD, "--metrics", "dice").err
    mask.unlink()
    assert (run(*THRESHOLD).code, scores()) == (0, before)


def lost_a_row(path):
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))


@pytest.mark.parametrize("has_checksum", [True, False])
@pytest.mark.parametrize("damage", [lost_a_row, *DAMAGES])
def test_damaged_scores_are_scored_again(run, damage, has_checksum):
    run(*THRESHOLD)
    before = scores()
    if not has_checksum:
        Path("run", SEAL).unlink()
    assert "already complete" in run(*THRESHOLD).err
    damage(Path("run/scores.csv"))
    outcome = run(*THRESHOLD)
    assert (outcome.code, "is scored again" in outcome.err, scores()) == (0, True, before)


def test_running_out_of_memory_is_one_line_in_any_command(bench, manifest, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr("lesionbench.benchmark.scoring.cases.measure", exhausted)
    mask = manifest.parent / "a0/mask.nii.gz"
    outcome = bench("score", mask, mask, "--json")
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
    assert "ran out of memory" in outcome.json["error"]


@pytest.mark.parametrize(
    ("case", "study"),
    [("я" * 44, "研" * 30), ("я" * 42, "研" * 28), ("я" * 41 + "/ 1", "研" * 100)],
    ids=["long", "nearly too long", "longer than any file name"],
)
def test_long_names_in_any_script_work(bench, manifest, case, study):
    text = manifest.read_text().replace("\na0,", f"\n{case},").replace(",a,", f",{study},")
    manifest.write_text(text)
    assert bench("run", "--dataset", manifest, *THRESHOLD).code == 0
    assert {case} < set(load_run("run").scores["case"])
    assert set(RunFolder(Path("run")).models()) == {study, "b"}
    again = bench("score", "run/predictions", manifest, "--json")
    assert (again.code, again.json["summary"]["n_failed"]) == (0, 0)


def test_latin_1_names_of_files_and_folders_work(bench, manifest):
    name = os.fsdecode(b"caf\xe9")
    manifest = manifest.parent.rename(name) / manifest.name
    command = ("run", "--method", "threshold", "--dataset", manifest, "--name", name)
    assert bench(*command, "--out", "run").code == 0
    assert "already complete" in bench(*command, "--out", "run").err
    masks = Path("run/predictions").rename(f"masks-{name}")
    (masks / "a0.nii.gz").rename(masks / f"{name}.nii.gz")
    scored = bench("score", masks, masks, "--out", "scored", "--csv", "table.csv", "--json")
    assert (scored.code, scored.json["summary"]["n_failed"]) == (0, 0)
    assert r"caf\udce9" in set(load_run("scored").scores["case"])


def test_a_latin_1_case_id_is_refused_before_any_work(manifest):
    dataset = load_dataset(manifest)
    *others, last = dataset.cases
    cases = (*others, replace(last, id=os.fsdecode(b"caf\xe9")))
    with pytest.raises(InputError, match="not in UTF-8"):
        run_class(Bright, replace(dataset, cases=cases))
    assert not Path("run").exists()


def test_names_that_fit_are_spelt_as_in_stored_runs():
    folder = RunFolder(Path("run"))
    assert folder.prediction("я" * 41).name == "%D1%8F" * 41 + ".nii.gz"
    assert folder.model("研" * 28).name == "%E7%A0%94" * 28
    assert folder.prediction("я" * 200 + "1") != folder.prediction("я" * 200 + "2")


@pytest.mark.parametrize("seeds", ["0", "0,1"])
def test_remarks_are_printed_also_when_the_run_is_complete(run, seeds):
    command = (*THRESHOLD, "--seed", seeds)
    run(*command)
    for path in Path("run").rglob("run.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"remarks": ["Mind this."]}))
    assert "Remark: Mind this." in run(*command).err
    document = run(*command, "--json").json
    assert all(each["remarks"] == ["Mind this."] for each in (document, *document.get("runs", ())))
