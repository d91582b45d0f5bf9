"""A synthetic head with lesions at known places, and runs that get some of them wrong."""

import numpy as np
from scipy.spatial.transform import Rotation

from lesionbench.benchmark.runs.probabilities import write_probabilities
from lesionbench.benchmark.runs.provenance import dataset_record
from lesionbench.benchmark.runs.store import RunFolder
from lesionbench.benchmark.scoring.cases import score_case
from lesionbench.benchmark.scoring.options import ScoringOptions
from lesionbench.datasets.images.volume import Grid, Volume
from lesionbench.datasets.images.volume_io import write_volume
from lesionbench.datasets.loading import load_dataset
from lesionbench.leaderboard.overlays.slices import to_world

from .boards import write_run
from .cohorts import save

# Centres in world millimetres, and radii.
FOUND_BALL = (0, -35, -20), 24
MISSED_BALL = (-32, 28, 24), 17
FALSE_BALL = (38, -10, 30), 14


def centred_grid(spacing=(3, 3, 3), degrees=(0, 0, 0), order=(0, 1, 2), flips=(1, 1, 1)):
    axes = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() * spacing
    axes = axes[:, order] * flips
    shape = np.round(180 / np.linalg.norm(axes, axis=0)).astype(int)
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = axes, -axes @ (shape - 1) / 2
    return Grid(tuple(shape), affine)


def ball(grid, centre, radius):
    points = to_world(grid, np.moveaxis(np.indices(grid.shape), 0, -1))
    return Volume((np.linalg.norm(points - centre, axis=-1) < radius).astype(np.uint8), grid.affine)


def write_heads(folder, grids):
    """A case for each grid. The missed ball has the label 2, and is bright on T1c alone.

    The scans are stored on a grid of their own.
    """
    own = centred_grid((4, 4, 4), order=(1, 2, 0), flips=(1, -1, 1))
    head = 100.0 * ball(own, 0, 80).data
    scans = {"flair": head, "t1c": head + 100.0 * ball(own, *MISSED_BALL).data}
    for modality, scan in scans.items():
        save(folder / f"{modality}.nii.gz", scan.astype(np.float32), own.affine)
    lines = ["case,flair,t1c,mask"]
    for number, (name, grid) in enumerate(grids.items()):
        mask = ball(grid, *FOUND_BALL).data + 2 * ball(grid, *MISSED_BALL).data
        save(folder / f"{number}.nii.gz", mask, grid.affine)
        lines.append(f"{name},flair.nii.gz,t1c.nii.gz,{number}.nii.gz")
    (folder / "manifest.csv").write_text("\n".join(lines) + "\n")
    (folder / "dataset.toml").write_text(
        'format = 1\nname = "balls"\nmanifest = "manifest.csv"\nlicence = "CC BY 4.0"\n'
        "[regions]\nWT = [1, 2]\nET = [2]\n"
    )
    return load_dataset(folder)


def write_runs(folder, dataset):
    """`flawed` misses one ball and adds another, and has probability maps. `perfect` has none."""
    options = ScoringOptions.for_dataset(dataset)
    for name in ("flawed", "perfect"):
        run, rows = RunFolder(folder / name), []
        for case in dataset:
            mask, grid = case.read_mask(), case.grid()
            if name == "flawed":
                mask = Volume(
                    ball(grid, *FOUND_BALL).data | ball(grid, *FALSE_BALL).data, grid.affine
                )
                maps = {1: 1.0 * mask.data, 2: 0.4 * ball(grid, *MISSED_BALL).data}
                write_probabilities(run, case.id, maps, grid)
            write_volume(run.prediction(case.id), mask)
            rows += score_case(mask, case, dataset, options)
        recorded = {"dataset": dataset_record(dataset), "scoring": options.recorded()}
        write_run(run.path, name, rows, **recorded)
    return folder
