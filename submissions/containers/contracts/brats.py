"""BraTS: plain images since 2025, and MLCubes in 2023 and 2024."""

from dataclasses import dataclass, replace
from pathlib import Path

from ....benchmark.methods.method import Context, Scan
from ....datasets.images.volume import Grid
from ....datasets.images.volume_io import write_volume
from ..native import moved_to
from .contract import Contract

_SUFFIXES = {"t1": "t1n", "t1c": "t1c", "t2": "t2w", "flair": "t2f"}


@dataclass(frozen=True)
class _Task:
    prefix: str
    number: str = "00000-000"
    modalities: tuple[str, ...] = tuple(_SUFFIXES)
    separator: str = "-"

    @property
    def case(self) -> str:
        return f"BraTS-{self.prefix}-{self.number}"

    def stage(self, folder: Path, scan: Scan, context: Context) -> list[Grid]:
        # These images stack the arrays and ignore the headers, so all follow the first as stored.
        grid = None
        for modality in self.modalities:
            if modality in scan.images:
                volume = scan.images[modality]
                grid = grid or volume.grid
                name = f"{self.case}{self.separator}{_SUFFIXES[modality]}.nii.gz"
                write_volume(folder / self.case / name, moved_to(volume, grid))
        return [grid] if grid else []


_TASKS = {
    "": _Task("GLI"),
    "gli": _Task("GLI"),
    "gli-post": _Task("GLI", "00000-100"),
    "goat": _Task("GLI"),
    "ssa": _Task("SSA"),
    "men": _Task("MEN"),
    "met": _Task("MET"),
    "ped": _Task("PED"),
    "men-rt": _Task("MEN-RT", "0000-1", ("t1c",), "_"),
    "men-rt-hyphen": _Task("MEN-RT", "0000-1", ("t1c",)),
}


def _plain(name: str) -> Contract:
    task = _TASKS[name]
    return Contract(
        stage=task.stage,
        mask_pattern=rf"[^/]*{task.number}[^/]*\.nii(\.gz)?",
        expected=f"{task.case}.nii.gz",
        modalities=task.modalities,
        task=name,
    )


def _mlcube(name: str) -> Contract:
    return replace(
        _plain(name),
        input="/mlcube_io0",
        weights="/mlcube_io1",
        output="/mlcube_io2",
        parameters="/mlcube_io3",
        mounts_empty_folders=True,
        arguments=("infer", "--data_path=/mlcube_io0", "--output_path=/mlcube_io2"),
    )


CONTRACTS = {
    f"{family}:{task}".removesuffix(":"): make(task)
    for task in _TASKS
    for family, make in (("brats", _plain), ("brats-mlcube", _mlcube))
}
