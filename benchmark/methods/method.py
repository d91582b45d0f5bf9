"""What a segmentation method is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

from ...datasets.images.image_files import Images
from ...datasets.images.volume import Array, Grid
from ...errors import InputError
from ..progress import Progress


@dataclass(frozen=True, kw_only=True)
class Budget:
    """The prompts for one scan. By default, one click inside each of the ten largest lesions.

    Examples:
        >>> from lesionbench import Budget
        >>> print(Budget(lesions=1, radius=True))
        one click with a radius in the largest lesion
    """

    lesions: int | None = 10
    """So many of the largest lesions are marked. None marks them all."""
    every_slice: bool = False
    """A click in each piece of such a lesion on each axial slice, instead of one for the whole."""
    radius: bool = False
    """Each click is central, and has the radius of a ball or disc as large as what it marks."""
    points_per_label: int = 0
    """Further clicks inside each lesion label that the scan has."""

    def __post_init__(self) -> None:
        if (self.lesions is not None and self.lesions < 1) or self.points_per_label < 0:
            raise InputError(
                f"{self!r} cannot be met. Give `lesions` as 1 or more, or None for all, and "
                "`points_per_label` as 0 or more."
            )

    def __str__(self) -> str:
        lesions = {None: "every lesion", 1: "the largest lesion"}.get(
            self.lesions, f"each of the {self.lesions} largest lesions"
        )
        points = f"{self.points_per_label} point{'s' * (self.points_per_label > 1)}"
        return (
            f"one click{' with a radius' * self.radius} in "
            + (f"each piece of {lesions} on every axial slice" if self.every_slice else lesions)
            + (f", and {points} in each lesion label" if self.points_per_label else "")
        )


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a data set must offer. The runner checks this before any work.

    Examples:
        >>> from lesionbench import Needs
        >>> Needs(modalities=("t1|t1c", "flair"), prompts=True).budget.lesions
        10
    """

    modalities: tuple[str, ...] = ()
    """Each must be present; `"t1|t1c"` accepts either. Empty accepts any."""
    prompts: bool | Budget = False
    """A user's clicks: True for the default budget. Ranked in the interactive track."""
    earlier_visits: bool = False
    controls: bool = False
    """Lesion-free training cases."""

    @property
    def budget(self) -> Budget | None:
        """None for an automatic method."""
        if isinstance(self.prompts, Budget):
            return self.prompts
        return Budget() if self.prompts else None


@dataclass(frozen=True, kw_only=True)
class Prompt:
    """A click at a voxel of the scan's grid, on lesion with this label.

    Examples:
        >>> from lesionbench import Prompt
        >>> Prompt(voxel=(30, 41, 12), radius_mm=4.0).label
        1
    """

    voxel: tuple[int, ...]
    label: int = 1
    radius_mm: float | None = None
    """Of a ball as large as the lesion, or of a disc where each slice is marked."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Scan:
    """One case as a method sees it: without its reference."""

    id: str
    images: Images
    grid: Grid
    """The grid to predict on. An image may be stored on another: see `image`."""
    subject: str = ""
    study: str = ""
    metadata: Mapping[str, str] = field(default_factory=dict)
    earlier_visits: tuple["Scan", ...] = ()
    later_visits: tuple["Scan", ...] = ()
    prompts: tuple[Prompt, ...] = ()

    def image(self, modality: str) -> Array:
        """One modality as float32 on `grid`."""
        from ...datasets.images.resampling import resample

        return resample(self.images[modality], self.grid).data


@dataclass(frozen=True, eq=False)
class TrainingCase:
    """A scan whose reference a method may learn from."""

    scan: Scan
    _read_mask: Callable[[], Array] = field(repr=False)
    _read_ignored: Callable[[], Array] | None = field(default=None, repr=False)

    @property
    def mask(self) -> Array:
        """Labels on the scan's grid, 0 or one of `Context.labels`. Each use reads the file."""
        return self._read_mask()

    @property
    def ignored(self) -> Array | None:
        """True at the voxels that are not scored. None if the data set ignores no label."""
        return self._read_ignored() if self._read_ignored else None


@dataclass(frozen=True, eq=False)
class Prediction:
    """Labels on the scan's grid, and optionally a probability map for each non-zero label.

    Attributes:
        labels: Whole numbers or booleans, in the shape of `Scan.grid`.
        probabilities: Label to a map of that shape, with values from 0 to 1.

    Examples:
        >>> import numpy as np
        >>> from lesionbench import Prediction
        >>> lesion = np.full((4, 4, 4), 0.8)
        >>> int(Prediction(lesion > 0.5, {1: lesion}).labels.sum())
        64
    """

    labels: Array
    probabilities: Mapping[int, Array] | None = None


@dataclass(frozen=True, kw_only=True)
class Context:
    """How the method is being run. Later releases may add fields."""

    profile: str
    settings: Mapping[str, Any]
    """The profile's settings, with `--set` applied."""
    seed: int
    device: str
    modalities: tuple[str, ...]
    labels: tuple[int, ...]
    """The non-zero labels to predict: `(1,)` unless the data set names regions."""
    cache: Path
    """Shared by folds, runs and methods: key what you keep there by content."""
    checkpoints: Path
    """This fold's own folder, which survives an interruption."""
    progress: Progress
    regions: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """For `fit`: the labels of each region that is scored, if the data set names any."""


class Method(ABC):
    """A segmentation method. The runner makes one per fold, with no arguments.

    Examples:
        >>> import numpy as np
        >>> from lesionbench import Method, Needs, Prediction, run
        >>> class Darkest(Method):
        ...     id = "darkest"
        ...     needs = Needs(modalities=("t1",))
        ...
        ...     def fit(self, cases, context):
        ...         inside = [case.scan.image("t1")[case.mask > 0] for case in cases]
        ...         self.level = float(np.median(np.concatenate(inside)))
        ...
        ...     def predict(self, scan, context):
        ...         return Prediction(abs(scan.image("t1") - self.level) < 0.05 * self.level)
        ...
        ...     def save(self, folder):
        ...         (folder / "level.txt").write_text(str(self.level))
        ...
        ...     @classmethod
        ...     def load(cls, folder):
        ...         model = cls()
        ...         model.level = float((folder / "level.txt").read_text())
        ...         return model
        >>> finished = run(Darkest, "demo", out="runs/darkest", metrics=["dice"], progress=False)
    """

    id: ClassVar[str] = ""
    aliases: ClassVar[tuple[str, ...]] = ()
    citation: ClassVar[str] = ""
    needs: ClassVar[Needs] = Needs()
    profiles: ClassVar[Mapping[str, Mapping[str, Any]]] = {"quick": {}, "paper": {}}
    """Settings per profile. `--set` may change these keys and no others."""

    @classmethod  # noqa: B027
    def check_settings(cls, settings: Mapping[str, Any]) -> None:
        """Optional: raise `InputError` for settings that cannot work, before any training."""

    def prepare(self, scan: Scan, context: Context) -> None:  # noqa: B027
        """Optional: fill the cache for one scan ahead of `fit`. It must learn nothing."""

    @abstractmethod
    def fit(self, cases: Sequence[TrainingCase], context: Context) -> None:
        """Learn from one fold's training cases."""

    @abstractmethod
    def predict(self, scan: Scan, context: Context) -> Prediction:
        """Segment one scan."""

    @abstractmethod
    def save(self, folder: Path) -> None:
        """Write what `fit` learnt into an existing, empty folder. Do not use pickle."""

    @classmethod
    @abstractmethod
    def load(cls, folder: Path) -> Self:
        """The method as `save` left it, ready to predict."""
