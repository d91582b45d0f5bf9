"""What the methods share that join a learnt prior on shape to a mixture fitted to each scan."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ....benchmark.methods.method import Context, Method, Needs, Scan
from ....datasets.images.volume import Array
from ....datasets.preprocessing.prepare import Prepared, Preprocessing, prepare
from ....errors import InputError
from ....storage.files import read_json, write_json
from ....storage.tables import write_table
from ..atlas.template_space import Placed, atlas_at
from ..checks import Settings, one_of, within
from ..tissues.atlas_mixture import Voxels, brain_voxels
from ..training.windows import cut

if TYPE_CHECKING:
    from .crbm import Crbm

PAPER_SHAPES: Settings = {
    "spacing_mm": 1.0,
    "atlas": "affine",
    "filter_block": 1,
    "crop": 0,
    "optimiser": "sgd",
    "learning_rate": 0.1,
    "em_rounds": 50,
    "bias_degree": 3,
}
QUICK_SHAPES: Settings = {
    **PAPER_SHAPES,
    "spacing_mm": 2.0,
    "filters": 8,
    "filter_side": 5,
    "crop": 16,
    "optimiser": "adam",
    "learning_rate": 0.05,
    "steps": 300,
    "batch": 2,
    "em_rounds": 10,
}


def bright_modality(modalities: Sequence[str]) -> int:
    """The channel in which a lesion must be bright."""
    return modalities.index("flair" if "flair" in modalities else "t2")


def log_odds(probability: Array | float) -> Array:
    clipped = np.clip(probability, 1e-6, 1 - 1e-6)
    return np.asarray(np.log(clipped / (1 - clipped)))


class ShapePriorMethod(Method):
    """Needs the settings of `QUICK_SHAPES`, and `burn_in` and `sweeps`."""

    needs = Needs(modalities=("flair|t2",))
    persistent: ClassVar[bool] = False
    """Whether training keeps its Gibbs chains from step to step, when it sees whole masks."""

    def __init__(self) -> None:
        self.priors: dict[str, Crbm] = {}
        self.learnt: dict[str, Any] = {}
        """What is saved beside the weights, as JSON."""
        self._curves: dict[str, list[float]] = {}

    @abstractmethod
    def vary(self, mask: Array, random: np.random.Generator) -> Array:
        """A training mask, changed at random."""

    def preprocessing(self, settings: Settings) -> Preprocessing:
        return Preprocessing(settings["spacing_mm"])

    def prepared(self, scan: Scan, context: Context) -> Prepared:
        return prepare(scan.images, self.preprocessing(context.settings), context.cache)

    def prepare(self, scan: Scan, context: Context) -> None:
        self.prepared(scan, context)

    def voxels(self, scan: Scan, prepared: Prepared, context: Context) -> Voxels:
        from ..registration.registration import register

        registration = register(
            scan.images,
            mode=context.settings["atlas"],
            profile="paper" if context.profile == "paper" else "quick",
            device=context.device,
            cache=context.cache,
        )
        atlas = atlas_at(context.settings["spacing_mm"])
        white, grey, _ = Placed(scan, prepared, atlas, registration).priors
        return brain_voxels(prepared.channels, prepared.brain, white, grey)

    def train_prior(
        self,
        name: str,
        masks: Sequence[Array],
        base_rate: float,
        context: Context,
        location: Array | None = None,
    ) -> None:
        """Learn `priors[name]`. `location` is added to the voxels' bias."""
        import torch

        from ..training.trainer import Training, constant, train, warm_cosine
        from .crbm import ContrastiveDivergence, Crbm

        settings = context.settings
        layout = settings["filters"], settings["filter_side"], settings["filter_block"]
        self.learnt["layout"] = layout
        torch.manual_seed(context.seed)
        self.priors[name] = crbm = Crbm(*layout, base_rate)
        adam = settings["optimiser"] == "adam"
        training = Training(
            settings["steps"],
            settings["learning_rate"],
            warm_cosine if adam else constant,
            torch.optim.Adam if adam else torch.optim.SGD,
            loss=lambda loss, _: loss,
        )
        network = ContrastiveDivergence(crbm, self.persistent and not settings["crop"])
        batches = self._batches(masks, location, crbm.span - 1, context)
        self._curves[name] = train(network, batches, training, context, name)

    def _batches(
        self, masks: Sequence[Array], location: Array | None, rim: int, context: Context
    ) -> Callable[[int], tuple[Array, Array]]:
        """Whole masks, or crops of which every second one is centred on a lesion voxel."""
        from scipy.fft import next_fast_len

        crop = context.settings["crop"]
        sides = [crop] * 3 if crop else np.max([mask.shape for mask in masks], axis=0)
        size = np.array([next_fast_len(int(side) + 2 * rim, real=True) for side in sides])
        lesions = [np.flatnonzero(mask) for mask in masks] if crop else []

        def draw(index: int, random: np.random.Generator) -> Array:
            chosen = int(random.integers(len(masks)))
            mask = masks[chosen]
            centre = random.integers(mask.shape) if crop else np.array(mask.shape) // 2
            if crop and index % 2 == 0 and lesions[chosen].size:
                centre = np.array(np.unravel_index(random.choice(lesions[chosen]), mask.shape))
            corner = centre - size // 2
            bias = np.zeros(size) if location is None else cut(location, corner, list(size))
            return np.array([self.vary(cut(mask, corner, list(size)), random), bias], np.float32)

        def batch(step: int) -> tuple[Array, Array]:
            random = np.random.default_rng([context.seed, step])
            count = context.settings["batch"]
            return np.stack([draw(index, random) for index in range(count)]), np.zeros(count)

        return batch

    @classmethod
    def check_settings(cls, settings: Settings) -> None:
        cls().preprocessing(settings)
        one_of(settings, "atlas", ("affine", "lddmm"))
        one_of(settings, "optimiser", ("sgd", "adam"))
        within(settings, "filters", 1, 256)
        within(settings, "filter_side", 1, 15)
        within(settings, "filter_block", 1, 4)
        within(settings, "crop", 0, 256)
        within(settings, "learning_rate", 1e-9, 1)
        within(settings, "bias_degree", 0, 6)
        within(settings, "burn_in", 0)
        for key in ("steps", "batch", "em_rounds", "sweeps"):
            within(settings, key, 1)

    def save(self, folder: Path) -> None:
        from ..training.checkpoints import save_tensors

        write_json(folder / "shapes.json", {"priors": list(self.priors), "learnt": self.learnt})
        for name, prior in self.priors.items():
            save_tensors(folder / f"{name}.safetensors", prior.state_dict())
        rows = (
            (stage, step, f"{loss:.5g}")
            for stage, losses in self._curves.items()
            for step, loss in enumerate(losses, start=1)
        )
        write_table(folder / "learning-curve.csv", ("stage", "step", "loss"), rows)

    @classmethod
    def load(cls, folder: Path) -> Self:
        from ..training.checkpoints import load_weights
        from .crbm import Crbm

        stored = read_json(folder / "shapes.json", "shape prior")
        method = cls()
        method.learnt = stored["learnt"]
        for name in stored["priors"]:
            method.priors[name] = Crbm(*method.learnt["layout"])
            load_weights(folder / f"{name}.safetensors", method.priors[name])
        return method


def lesion_share(masks: Sequence[Array], brains: Sequence[Array]) -> float:
    """The mean share of the brain that is lesion."""
    share = float(np.mean([m.sum() / b.sum() for m, b in zip(masks, brains, strict=True)]))
    if not share:
        raise InputError(
            "No training mask has a lesion at this spacing, so there is no shape to learn. "
            "Lower spacing_mm, or choose a split whose training cases have lesions."
        )
    return share
