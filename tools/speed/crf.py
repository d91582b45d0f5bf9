"""The dense CRF on a synthetic 240×240×155 case with four channels, beside two peers.

python tools/speed/crf.py

The plain peer sums over all pairs in NumPy, which is possible on a small box alone. The other is
the C++ lattice of pydensecrf, if the package pydensecrf2 is installed. It gets a 64³ box, as the
whole case would take minutes.
"""

import resource
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import ndimage

from lesionbench import Prediction, Scan, Volume
from lesionbench.baselines.shared.crf.mean_field import DenseField
from lesionbench.baselines.shared.crf.stage import CRF_PAPER, Crf, Kernels
from lesionbench.datasets.images.image_files import ImageFile, Images
from lesionbench.datasets.images.template import load_template
from lesionbench.datasets.images.volume_io import write_volume

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support.crf import all_pairs
from support.methods import make_context
from support.warps import dice

SHAPE = (240, 240, 155)
# Grey matter, white matter, fluid and lesion.
CONTRASTS = {
    "t1": (70, 100, 25, 55),
    "t1c": (75, 100, 25, 130),
    "t2": (110, 80, 220, 170),
    "flair": (110, 90, 30, 170),
}
KERNELS = Kernels.read(CRF_PAPER, "crf_")
WIDTHS = KERNELS.widths_mm, KERNELS.width_sd


def timed(work):
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    return result, time.perf_counter() - wall, time.process_time() - cpu


def synthetic_case():
    """The template's tissues with noise and a tumour, and a blurred, shifted guess at that."""

    def placed(volume):
        corner = (np.array(SHAPE) - volume.shape) // 2
        return ndimage.affine_transform(volume, np.ones(3), -corner, SHAPE, order=0)

    random, template = np.random.default_rng(0), load_template()
    grey, white, brain = map(placed, (template.grey, template.white, template.brain))
    x, y, z = np.indices(SHAPE, np.float32, sparse=True)
    lesion = brain & (np.hypot(np.hypot(x - 150, y - 120), z - 85) < 24 + 4 * np.sin(y / 5))
    images = {}
    for modality, (in_grey, in_white, in_fluid, in_lesion) in CONTRASTS.items():
        healthy = in_grey * grey + in_white * white + in_fluid * (1 - grey - white)
        noise = 4 * random.standard_normal(SHAPE, np.float32)
        images[modality] = (np.where(lesion, in_lesion, healthy) + noise).clip(1) * brain
    guess = ndimage.gaussian_filter(np.roll(lesion, 3, axis=0).astype(np.float32), 3)
    return images, brain, lesion, (0.02 + 0.96 * guess) * brain


def through_the_product(images, guess, folder):
    """From image files and an empty cache to a mask, preprocessing included."""
    for modality, image in images.items():
        write_volume(folder / f"{modality}.nii", Volume(image, np.eye(4)))
    files = {modality: ImageFile(folder / f"{modality}.nii") for modality in images}
    scan = Scan(id="case", images=Images(files), grid=files["t1"].grid())
    given, context = Prediction(guess > 0.5, {1: guess}), make_context(folder)
    return timed(lambda: Crf(KERNELS).refine(given, scan, context).labels > 0)


def ours(guess, z_scores, inside):
    field = DenseField(guess[inside], z_scores[:, inside], inside, (1, 1, 1), *WIDTHS)
    return field.infer(KERNELS.weights, KERNELS.iterations) > 0.5


def plain(guess, z_scores, inside):
    field = guess[inside], z_scores[:, inside], inside, (1, 1, 1), *WIDTHS
    return all_pairs(*field, KERNELS.weights, KERNELS.iterations) > 0.5


def dense_crf(guess, z_scores, inside):
    from pydensecrf.densecrf import NORMALIZE_AFTER, DenseCRF

    positions = np.array(np.nonzero(inside), np.float32)
    smoothness = positions / KERNELS.widths_mm[0]
    appearance = np.r_[positions / KERNELS.widths_mm[1], z_scores[:, inside] / KERNELS.width_sd]
    crf = DenseCRF(positions.shape[1], 2)
    crf.setUnaryEnergy(-np.log(np.stack([1 - guess[inside], guess[inside]]).clip(1e-6)))
    for features, weight in zip((smoothness, appearance), KERNELS.weights, strict=True):
        features = np.ascontiguousarray(features, np.float32)
        crf.addPairwiseEnergy(features, compat=weight, normalization=NORMALIZE_AFTER)
    return np.array(crf.inference(KERNELS.iterations))[1] > 0.5


def beside(peer, title, guess, z_scores):
    inside = np.ones(guess.shape, bool)
    mask, wall, cpu = timed(lambda: ours(guess, z_scores, inside))
    line = f"all of {'×'.join(map(str, guess.shape))}: {wall:.3f} s ({cpu:.3f} s of CPU)"
    if peer:
        theirs, _, peer_cpu = timed(lambda: peer(guess, z_scores, inside))
        line += (
            f"; {title} takes {peer_cpu / cpu:.1f}× that CPU, Dice {dice(mask, theirs):.3f} to it"
        )
    print(line, flush=True)


def main():
    images, brain, lesion, guess = synthetic_case()
    z_scores = np.stack(
        [((i - i[brain].mean()) / i[brain].std()).clip(-3.1, 3.1) for i in images.values()]
    )
    _, wall, _ = timed(lambda: ours(guess[:2], z_scores[:, :2], ~brain[:2]))
    print(f"compiling or loading the lattice, once per process: {wall:.1f} s")
    with tempfile.TemporaryDirectory() as folder:
        mask, wall, cpu = through_the_product(images, guess, Path(folder))
    print(
        f"files to mask, {brain.sum():,} voxels of brain: {wall:.1f} s ({cpu:.1f} s of CPU), "
        f"Dice {dice(guess > 0.5, lesion):.3f} before and {dice(mask, lesion):.3f} after; "
        f"peak memory so far {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB"
    )
    edge = np.s_[165:185, 110:130, 75:95]
    beside(plain, "all pairs", guess[edge], z_scores[:, *edge])
    if find_spec("pydensecrf"):
        around = np.s_[118:182, 88:152, 53:117]
        beside(dense_crf, "pydensecrf", guess[around], z_scores[:, *around])
    beside(None, "", guess, z_scores)


if __name__ == "__main__":
    main()
