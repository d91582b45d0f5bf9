"""Each baseline at its tiny settings on synthetic brains, and what it is known to predict there."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np

from lesionbench import load_dataset, make_split
from lesionbench.baselines.registry import built_in_methods
from lesionbench.benchmark.methods.scans import Scans
from lesionbench.benchmark.methods.trained_model import open_model
from lesionbench.benchmark.progress import Progress
from lesionbench.benchmark.runner.running import run_entrant
from lesionbench.benchmark.scoring.options import ScoringOptions
from support.brains import small_brains

TESTS = Path(__file__).parents[1]
STORED = TESTS / "stored/format-1/baselines"
METHODS = [*(method.id for method in built_in_methods()), "generic-feature-forest+crf"]
TUMOUR = {"disease": "glioma", "modalities": ["t1", "t1c", "t2", "flair"]}
REGIONS = {"whole": (1, 2, 3), "core": (1, 3), "enhancing": (3,)}


def tiny(method):
    return tomllib.loads((TESTS / "baselines/contract" / f"{method}.toml").read_text())


def dataset_for(method):
    dataset = tiny(method).get("dataset", TUMOUR)
    dataset = load_dataset(small_brains(**dataset))
    return replace(dataset, regions=REGIONS) if dataset["disease"] == "glioma" else dataset


def run(method, dataset, out):
    split, options = make_split(dataset, "train:test"), ScoringOptions.for_dataset(dataset)
    settings = tiny(method.record.id)["settings"]
    finished = run_entrant(method, dataset, split, out, scoring=options, settings=settings)
    crashes = [path.read_text().replace("\\n", "\n") for path in out.glob("failures/*")]
    assert not crashes, crashes[0]
    assert not set(finished.scores["status"]) & {"invalid", "missing"}
    return finished


def last_scan(method, dataset):
    scans = Scans(dataset, ScoringOptions().scheme(dataset), method.needs, seed=0)
    return scans.scan(dataset.cases[-1].id)


def predict_with(folder, method, scan, scratch):
    model = open_model(folder)
    context = model.context("cpu", scratch, Progress(quiet=True))
    return model.load(method).predict(scan, context), context


def expected_file(method):
    return STORED / method / "expected.npz"


def renewed_model(method):
    return STORED / method / "renewed"


def _probabilities_at(voxels, prediction):
    maps = prediction.probabilities or {}
    return np.array([maps[label].ravel()[voxels] for label in sorted(maps)], np.float32)


def save_expected(method, versions, prediction, dataset):
    """All the labels, and the probabilities at 200 voxels of the lesion and 200 of the head."""
    case, random = dataset.cases[-1], np.random.default_rng(0)
    image = case.images["t1"].read().data
    places = (case.read_mask().data > 0, image > image.mean())
    voxels = np.concatenate([random.choice(np.flatnonzero(place), 200) for place in places])
    expected_file(method).parent.mkdir(exist_ok=True)
    np.savez_compressed(
        expected_file(method),
        versions=sorted(versions.items()),
        labels=np.asarray(prediction.labels, np.uint8),
        voxels=voxels.astype(np.int32),
        probabilities=_probabilities_at(voxels, prediction),
    )


def expected_versions(method):
    if not expected_file(method).exists():
        return None
    with np.load(expected_file(method)) as expected:
        return {str(name): int(version) for name, version in expected["versions"]}


def departure(method, prediction, retrained=False):
    """How it differs from the expected one by more than another CPU's rounding, if it does."""
    with np.load(expected_file(method)) as expected:
        labels, known = expected["labels"], expected["probabilities"]
        found = _probabilities_at(expected["voxels"], prediction)
    rounding = tiny(method).get("rounding", {})
    if retrained and rounding.get("changes_training"):
        return None
    share = rounding.get("share", 0.01)
    changed = int((labels != prediction.labels).sum())
    if changed > 3 + share * np.count_nonzero(labels):
        return f"{changed} voxels have another label"
    if found.shape != known.shape:
        return "other labels have probabilities"
    # A network that has taken two steps gives nearly flat maps, so their range sets the scale.
    # Training amplifies rounding: without AVX, its maps move by up to 0.002 at one voxel in 20.
    slack = share * np.ptp(known) + 0.005 * retrained if known.size else 0
    if known.size and (far := np.mean(abs(found - known) > slack)) > 0.05:
        return f"{far:.0%} of the sampled probabilities differ"
    return None


def assert_version_holds(runnable, prediction, retrained=False):
    method = runnable.record.id
    renew = f"run `PYTHONPATH=tests python tests/stored/renew.py {method}`"
    assert expected_versions(method) == runnable.record.versions, (
        f"{method} has a new version: {renew}."
    )
    change = departure(method, prediction, retrained)
    assert not change, (
        f"{method} no longer predicts as its version did ({change}), so users' runs would resume "
        f"with old results. Undo the change, or raise `version` in its class and {renew}."
    )
