"""Twenty teams upload fifty masks each at once, while four visitors keep loading the board.

It starts its own server on a free loopback port. Every case's Dice and HD95 are checked against
MedPy. The references are the chronic stroke masks in LESIONBENCH_TEST_DATA, or else synthetic.
"""

import argparse
import os
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

import numpy as np
from medpy.metric import binary
from scipy import ndimage

from lesionbench.benchmark.runs.store import load_run
from lesionbench.datasets.images.volume import Volume
from lesionbench.datasets.images.volume_io import read_mask, write_volume
from lesionbench.datasets.loading import load_dataset
from lesionbench.datasets.splits.making import make_split
from lesionbench.submissions.challenge.state import ledger
from support.challenge import bearer, new_challenge, serving, upload, wait_until, zipped

SHAPE = (181, 217, 181)
SHIFTS = (1, 2, 4)
VISITORS = 4
TARGET_MS = 300


def references(count):
    real = Path(os.environ.get("LESIONBENCH_TEST_DATA", "."), "stroke-masks-chronic")
    files = sorted(real.glob("*.nii.gz"))[:count]
    print(f"References: {'real' if len(files) == count else 'synthetic'} masks of {SHAPE} voxels")
    if len(files) == count:
        yield from map(read_mask, files)
        return
    random = np.random.default_rng(0)
    for _ in range(count):
        axes = zip(np.ogrid[tuple(map(slice, SHAPE))], random.uniform(8, 30, 3), strict=True)
        inside = sum(((axis - 90) / radius) ** 2 for axis, radius in axes) <= 1
        yield Volume(inside.astype(np.uint8), np.eye(4))


def write_inputs(folder, count):
    """A data set, its split, and each test case's shifted masks with their scores by MedPy."""
    random, lines, shifted = np.random.default_rng(0), ["case,study,t1,mask"], {}
    for number, reference in enumerate(references(count + 2)):
        case, study = (
            f"c{number:03d}",
            "train" if number == 0 else "final" if number == 1 else "test",
        )
        lines.append(f"{case},{study},{case}/t1.nii.gz,{case}/mask.nii.gz")
        write_volume(folder / case / "mask.nii.gz", reference)
        write_volume(folder / case / "t1.nii.gz", Volume(random.random((4, 4, 4)), np.eye(4)))
        for shift in SHIFTS if study == "test" else ():
            moved = np.roll(reference.data, shift, 0)
            write_volume(folder / "moved.nii.gz", Volume(moved, reference.affine))
            (box,) = ndimage.find_objects(((moved | reference.data) > 0).view(np.uint8))
            pair = [np.pad(mask[box], 1) for mask in (moved, reference.data)]
            scores = binary.dc(*pair), binary.hd95(*pair, reference.grid.spacing)
            shifted.setdefault(case, []).append(((folder / "moved.nii.gz").read_bytes(), scores))
    (folder / "manifest.csv").write_text("\n".join(lines))
    dataset = load_dataset(folder / "manifest.csv")
    splits = [make_split(dataset, f"train:{study}") for study in ("test", "final")]
    replace(splits[0], folds=splits[0].folds + splits[1].folds).save(folder / "split.json")
    return shifted


@contextmanager
def visited(server):
    """Yields a list that fills with the start and the milliseconds of each load of the board."""
    loads, done = [], threading.Event()

    def visit():
        with server.client() as client:
            while not done.wait(0.1):
                started = time.perf_counter()
                client.get("/board/validation").raise_for_status()
                loads.append((started, 1000 * (time.perf_counter() - started)))

    with ThreadPoolExecutor(VISITORS) as pool:
        visitors = [pool.submit(visit) for _ in range(VISITORS)]
        try:
            yield loads
        finally:
            done.set()
        for visitor in visitors:
            visitor.result()


def report(label, loads):
    median, p95, most = np.percentile([ms for _, ms in loads], [50, 95, 100])
    print(f"{label:<24}{len(loads):>6}{median:>9.1f}{p95:>9.1f}{most:>9.1f}")
    return p95


def check(challenge, server, chosen):
    with server.client() as client:
        rows = client.get("/api/phases/validation/board").json()["standings"]["views"][0]["rows"]
    on_board = {row["name"]: [cell["mean"] for cell in row["cells"]] for row in rows}
    submissions = ledger.find(challenge.database)
    assert sorted(each.team_name for each in submissions) == sorted(chosen) == sorted(on_board)
    for each in submissions:
        expected = np.array([scores for _, scores in chosen[each.team_name].values()])
        scores = load_run(challenge.folder.run(each.id)).scores
        np.testing.assert_allclose(scores[["dice", "hd95"]], expected, atol=1e-6)
        np.testing.assert_allclose(on_board[each.team_name], expected.mean(0), atol=1e-6)


def main(folder, teams, masks):
    shifted, random = write_inputs(folder / "cohort", masks), np.random.default_rng(1)
    manifest, split = folder / "cohort" / "manifest.csv", folder / "cohort" / "split.json"
    challenge = new_challenge(folder, manifest=manifest, split=str(split))
    chosen = {
        f"team {number}": {case: shifted[case][random.integers(len(SHIFTS))] for case in shifted}
        for number in range(teams)
    }
    zips = [
        zipped({f"{c}.nii.gz": file for c, (file, _) in own.items()}) for own in chosen.values()
    ]

    with serving(challenge, folder / "log") as server, ThreadPoolExecutor(teams) as pool:
        clients = [server.client(bearer(challenge, team)) for team in chosen]
        clients[0].get("/board/validation").raise_for_status()
        with visited(server) as loads:
            started = time.perf_counter()
            for answer in pool.map(upload, clients, zips):
                answer.raise_for_status()
            uploaded = time.perf_counter()
            wait_until(lambda: not ledger.find(challenge.database, ledger.UNFINISHED), 1200, 0.25)
            scored = time.perf_counter()
            time.sleep(5)
        check(challenge, server, chosen)
        server.interrupt()

    print(
        f"{teams} uploads, {sum(map(len, zips)) / 1e6:.0f} MB, stored in {uploaded - started:.1f} s"
    )
    print(f"{teams * masks} masks scored in {scored - started:.1f} s, all equal to MedPy's\n")
    print(f"{'board page, in ms':<24}{'loads':>6}{'median':>9}{'p95':>9}{'max':>9}")
    arriving = [load for load in loads if load[0] < uploaded]
    if arriving:
        report("uploads arriving", arriving)
    busy = report("until all are scored", [load for load in loads if load[0] < scored])
    idle = report("idle, afterwards", [load for load in loads if load[0] >= scored])
    verdict = "met" if busy < TARGET_MS else "MISSED"
    print(
        f"\np95 under load is {busy / idle:.1f}× that when idle. Target {TARGET_MS} ms: {verdict}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--teams", type=int, default=20)
    parser.add_argument("--masks", type=int, default=50)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["LESIONBENCH_CACHE"] = str(Path(scratch, "cache"))
        main(Path(scratch), arguments.teams, arguments.masks)
