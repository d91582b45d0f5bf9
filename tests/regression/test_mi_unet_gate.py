"""A tiny MI-UNet, trained now, is gated against the scores in mi-unet.csv. Its scans are synthetic.

After a change that is meant to move them: LESIONBENCH_ACCEPT=1 ./check -e tests -- -k mi_unet_gate
"""

import json
import os
import shutil
from pathlib import Path

from safetensors.torch import load_file, save_file

from lesionbench.storage.checksums import checksums_of
from support.brains import small_brains

COMMITTED = Path(__file__).with_name("mi-unet.csv")
POLICY = Path(__file__).with_name("policy.toml")
TINY = ("spacing_mm=4", "patch=16", "stride=16", "width=4", "steps=150")


def test_mi_unet_passes_its_gate_and_a_broken_one_fails_it(
    bench, tmp_path, monkeypatch, no_figures
):
    cohort, run = small_brains("glioma", ("flair",), train=3, test=10), tmp_path / "run"

    def gate():
        method = ("--method", "mi-unet", "--profile", "quick", *(f"--set={each}" for each in TINY))
        where = ("--dataset", cohort, "--split", "train:test", "--device", "cpu", "--out", run)
        assert bench("run", *method, *where).code == 0
        if os.environ.get("LESIONBENCH_ACCEPT"):
            monkeypatch.delenv("LESIONBENCH_ACCEPT")
            shutil.copy(run / "scores.csv", COMMITTED)
        return bench("gate", run, "--against", COMMITTED, "--policy", POLICY, "--json")

    sound = gate()
    assert (sound.code, sound.json["verdict"]) == (0, "pass"), sound.out

    # The model reads the parcellation where it expects the image, and the other way round.
    (file,) = run.glob("models/*/files/weights.safetensors")
    weights = load_file(file)
    weights["encoder.0.0.0.weight"] = weights["encoder.0.0.0.weight"].flip(1)
    save_file(weights, file)
    # As if it had been trained so: a model that changes on disk is refused.
    record = file.parents[1] / "model.json"
    sealed = json.loads(record.read_text()) | {"checksums": checksums_of(file.parent)}
    record.write_text(json.dumps(sealed))
    shutil.rmtree(run / "predictions")
    broken = gate()
    assert (broken.code, broken.json["verdict"]) == (1, "fail")
    assert not (run / "failures").exists()
