"""How long each forest's `quick` profile takes to predict a 1 mm case with four channels.

    python tools/speed/forests.py [METHOD ...] [--no-peer]

Each method trains on two real scans, and then predicts a third in a new process, from the image
files and an empty cache. That takes about half a minute a method. The peer is `forest-44-features`
done plainly: SciPy's filters, and scikit-learn's own prediction with the same forest.
"""

import argparse
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import permutations
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from lesionbench import load_dataset
from lesionbench.baselines.registry import built_in_methods, find_method
from lesionbench.baselines.shared.forests.method import ForestMethod
from lesionbench.baselines.shared.forests.trees import Trees, learner
from lesionbench.baselines.shared.z_scoring import z_scores
from lesionbench.benchmark.methods.scans import Scans
from lesionbench.benchmark.scoring.options import ScoringOptions
from lesionbench.storage.cache import cache_root

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support.methods import make_context

MODALITIES = ("t1", "t1c", "t2", "flair")
TRAINING, PREDICTED = ("lj19", "lj26"), "lj07"
MOST_SECONDS, MOST_GB = 60, 4


def timed(work):
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    return result, time.perf_counter() - wall, time.process_time() - cpu


def write_manifest(data, folder):
    names = (*MODALITIES, "mask")
    rows = [
        [case, *(str(data / case / f"{name}.nii.gz") for name in names)]
        for case in (*TRAINING, PREDICTED)
    ]
    (folder / "manifest.csv").write_text("\n".join(map(",".join, [["case", *names], *rows])))


def set_up(name, folder):
    method, dataset = find_method(name), load_dataset(folder / "manifest.csv")
    scans = Scans(dataset, ScoringOptions().scheme(dataset), method.needs, seed=0)
    context = make_context(folder / name, method.profiles["quick"], modalities=MODALITIES)
    return method.create(), scans, context


def train(name, folder):
    method, scans, context = set_up(name, folder)
    method.fit(
        [scans.training_case(case) for case in TRAINING], replace(context, cache=cache_root())
    )
    (folder / name / "model").mkdir()
    method.save(folder / name / "model")


def predict(name, folder):
    method, scans, context = set_up(name, folder)
    scan = scans.scan(PREDICTED)
    _, wall, cpu = timed(lambda: method.load(folder / name / "model").predict(scan, context))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    kept = sum(path.stat().st_size for path in context.cache.glob("features/*/*.npy")) / 1e6
    return wall, cpu, peak, kept


def plain_features(bank):
    from scipy import ndimage
    from scipy.special import entr

    def entropy(image):
        levels = np.minimum(32 * (image - image.min()) / np.ptp(image), 31).astype(int)
        present = ((levels == level).astype(np.float32) for level in range(32))
        shares = (ndimage.uniform_filter(each, bank.side(9), mode="nearest") for each in present)
        return sum(entr(share.clip(0)) for share in shares)

    def slopes(image):
        parts = np.gradient(image)
        return [*parts, np.linalg.norm(parts, axis=0)]

    images = [image / np.ptp(image[bank.brain]) for image in bank.images]
    volumes = [
        *images,
        *(one - other for one, other in permutations(images, 2)),
        *(ndimage.gaussian_filter(image, bank.voxels(1), truncate=3) for image in images),
        *(ndimage.median_filter(image, bank.side(5)) for image in images),
        *(part for image in images for part in slopes(image)),
        *map(entropy, images),
    ]
    return z_scores(np.array([volume[bank.brain] for volume in volumes])).T


def against_the_peer(folder):
    method, scans, context = set_up("forest-44-features", folder)
    context = replace(context, cache=cache_root())
    cases = [method.labelled(scans.training_case(case), context) for case in TRAINING]
    forest = learner(context.settings["trees"], 0).fit(*method.training_set(cases, context))
    method.forests["voxels"] = Trees.of(forest, 2)
    bank = replace(method.bank(scans.scan(PREDICTED), context), cache=folder / "peer-cache")
    # Compiled code is loaded once per process, whatever the number of cases.
    method.probabilities(cases[0].bank, context)
    plain, _, peer = timed(lambda: forest.predict_proba(plain_features(bank)).T)
    print(f"Features and trees of forest-44-features, in CPU time. The peer takes {peer:.2f} s.")
    for cache in ("an empty", "a filled"):
        ours, _, cpu = timed(lambda: method.probabilities(bank, context))
        gap = np.abs(ours - plain).mean()
        print(f"  from {cache} cache: {cpu:.2f} s, {peer / cpu:.1f}× as fast; mean gap {gap:.4f}")


def in_a_new_process(work, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def main():
    forests = [method.id for method in built_in_methods() if issubclass(method, ForestMethod)]
    forests.append("linda")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=forests)
    parser.add_argument("--no-peer", action="store_true")
    options = parser.parse_args()
    data = Path(os.environ.get("LESIONBENCH_TEST_DATA", ""), "ms-three-studies").absolute()
    if not data.is_dir():
        parser.error("Set LESIONBENCH_TEST_DATA to the folder that holds ms-three-studies.")
    missed = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_manifest(data, folder)
        print(f"{'method':<30}{'wall s':>8}{'CPU s':>8}{'peak GB':>9}{'features kept, MB':>19}")
        for name in options.methods:
            in_a_new_process(train, name, folder)
            wall, cpu, peak, kept = in_a_new_process(predict, name, folder)
            print(f"{name:<30}{wall:8.1f}{cpu:8.1f}{peak:9.2f}{kept:19.0f}", flush=True)
            missed += [name] * (wall > MOST_SECONDS or peak > MOST_GB)
        if not options.no_peer:
            in_a_new_process(against_the_peer, folder)
    print(f"Over {MOST_SECONDS} s or {MOST_GB} GB: {', '.join(missed) or 'none'}")


if __name__ == "__main__":
    main()
