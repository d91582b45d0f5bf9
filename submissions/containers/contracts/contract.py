"""What a contract settles."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ....benchmark.methods.method import Context, Needs, Scan
from ....datasets.images.volume import Grid


@dataclass(frozen=True, kw_only=True)
class Contract:
    stage: Callable[[Path, Scan, Context], list[Grid]]
    """Writes one scan's input, and returns the grids on which its mask may come back."""
    mask_pattern: str
    """Matches the mask's path below the output folder."""
    expected: str
    """The same, for a message."""
    probability_folder: str = ""
    """Where the image must leave a probability map too."""
    may_lack_geometry: bool = False
    """Whether a bare array lies on the one grid that was staged."""
    modalities: tuple[str, ...] = ()
    """Those that the contract has a name for. Empty if it has one for any."""
    input: str = "/input"
    output: str = "/output"
    output_folders: tuple[str, ...] = ()
    weights: str = ""
    """Where separate weights are mounted. Empty if the contract has none."""
    parameters: str = ""
    """The same, for a parameters file."""
    mounts_empty_folders: bool = False
    """Whether those two are mounted even when nothing is given."""
    arguments: tuple[str, ...] = ()
    task: str = ""
    can_train: bool = False
    can_serve: bool = False

    @property
    def needs(self) -> Needs:
        return Needs(modalities=("|".join(self.modalities),) if self.modalities else ())
