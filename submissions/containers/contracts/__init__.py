"""Where each kind of image finds its input and leaves its mask."""

from pathlib import Path

from ....benchmark.methods.method import Context, Scan
from ....datasets.images.volume import Grid
from ....errors import unknown_choice
from ..native import write_prediction_job
from . import brats, grand_challenge
from .contract import Contract

__all__ = ["CONTRACT_NAMES", "Contract", "find_contract"]


def _stage_native(folder: Path, scan: Scan, context: Context) -> list[Grid]:
    write_prediction_job(folder, scan, context)
    return []


_CONTRACTS = {
    "native": Contract(
        stage=_stage_native,
        mask_pattern=r"mask\.(nii|nii\.gz|mha)",
        expected="mask.nii.gz",
        can_train=True,
    ),
    **grand_challenge.CONTRACTS,
    **brats.CONTRACTS,
}
CONTRACT_NAMES = tuple(_CONTRACTS)


def find_contract(name: str) -> Contract:
    if name not in _CONTRACTS:
        raise unknown_choice("contract", name, CONTRACT_NAMES)
    return _CONTRACTS[name]
