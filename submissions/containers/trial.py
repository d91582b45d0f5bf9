"""Trying an image on two cases, through the runner that a real run uses."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ...benchmark.methods.runnable import RunnableMethod
from ...benchmark.runner.running import run_method
from ...benchmark.scoring.options import ScoringOptions
from ...datasets.dataset import Case, Dataset
from ...datasets.fingerprint import dataset_fingerprint
from ...datasets.images.image_files import ImageFile
from ...datasets.images.volume import Volume
from ...datasets.images.volume_io import write_volume
from ...datasets.loading import load_dataset
from ...datasets.selection import CaseList, Where
from ...datasets.splits.making import Fold, Split
from ...errors import InputError

_TESTED = 2
_TRAINED = 3
_CT_MODALITIES = ("ct", "cta", "tmax", "cbf", "cbv", "mtt")
_FAINTEST = 1e-3
_TISSUE_ADC = 800  # in 10⁻⁶ mm²/s


@dataclass(frozen=True)
class TrialRow:
    case: str
    region: str
    status: str
    dice: float
    failure: str
    message: str


@contextmanager
def trial_dataset(
    contract: str, source: str | None, where: Where | None = None, cases: CaseList | None = None
) -> Iterator[Dataset]:
    """The data set named, or else a few demo cases with the modalities that the contract is for."""
    load = partial(load_dataset, where=where, cases=cases)
    if source is not None:
        yield load(source)
    elif contract not in ("grand-challenge", "isles24"):
        yield load("demo-tumour" if contract.startswith("brats") else "demo")
    else:
        acute, derive = load("demo-acute"), _with_ct if contract == "isles24" else _with_adc
        with tempfile.TemporaryDirectory(prefix="lesionbench-trial-") as folder:
            last = tuple(derive(case, Path(folder)) for case in acute.cases[-_TESTED:])
            yield replace(acute, cases=last, modalities=tuple(last[0].images))


def _with_ct(case: Case, folder: Path) -> Case:
    """The demo has no CT. Its DWI under each name tries an image's paths, though not its skill."""
    return replace(case, images=dict.fromkeys(_CT_MODALITIES, case.images["dwi"]))


def _with_adc(case: Case, folder: Path) -> Case:
    """ISLES images open an ADC map, which the demo lacks. Its T2 stands in for the b = 0 image."""
    dwi, t2 = case.images["dwi"].read(), case.images["t2"].read()
    decay = np.log(np.maximum(t2.data, _FAINTEST) / np.maximum(dwi.data, _FAINTEST))
    adc = np.where(dwi.data > 0, np.maximum(_TISSUE_ADC + 1000 * decay, 0), 0).astype(np.float32)
    path = folder / f"{case.id}.nii.gz"
    write_volume(path, Volume(adc, dwi.affine))
    return replace(case, images={**case.images, "adc": ImageFile(path)})


def try_method(method: RunnableMethod, dataset: Dataset, device: str) -> list[TrialRow]:
    """Test on the last two subjects, after training on the first three if the image trains."""
    by_subject = list({case.subject: case for case in dataset.cases}.values())
    test = by_subject[-_TESTED:]
    train = by_subject[:-_TESTED][:_TRAINED] if method.trains else []
    if method.trains and not train:
        raise InputError(f"This image trains, so {dataset.name} needs at least three subjects.")
    few = replace(dataset, cases=tuple(sorted((*train, *test), key=lambda case: case.id)))
    fold = Fold("trial", tuple(case.id for case in train), tuple(case.id for case in test))
    with tempfile.TemporaryDirectory(prefix="lesionbench-trial-") as folder:
        run = run_method(
            # A trial reports no result, so a packed model may meet its own training cases.
            replace(method, trained_on=frozenset()),
            few,
            Split("trial", dataset_fingerprint(few), (fold,)),
            Path(folder),
            scoring=ScoringOptions.for_dataset(few, metrics=["dice"]),
            device=device,
        )
        rows = run.scores.fillna({"failure": "", "message": ""}).to_dict("records")
        return [TrialRow(**{key: row[key] for key in TrialRow.__annotations__}) for row in rows]
