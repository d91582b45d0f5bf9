"""What `bench score` was given, opened: the references, and each case's mask and maps."""

import os
from collections.abc import Collection
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

from ..benchmark.results.remarks import remarks_on
from ..benchmark.scoring.options import Choices
from ..datasets.dataset import Dataset
from ..datasets.images.volume_io import EXTENSIONS, split_extension
from ..datasets.masks.matching import Matches, match_predictions, picked_files
from ..datasets.masks.references import inside_wrappers, one_mask
from ..errors import InputError
from ..storage.archives import as_folder, is_archive
from ..storage.files import missing_file, safe_name

if TYPE_CHECKING:
    from ..benchmark.scoring.maps.files import CaseMaps

PathLike = str | os.PathLike[str]

# The other options say how files were read, and a run's masks are past that.
_DEFINING = ("task", "regions", "tolerance_mm", "lesion_dilation", "min_lesion_mm3", "match_iou")


def is_mask_file(source: object) -> bool:
    """Whether this is the name of one image, and not of a folder, an archive or a data set."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source)
    return bool(split_extension(path.name)[1] or path.suffix == ".npz") and not path.is_dir()


def is_run(folder: Path) -> bool:
    return (folder / "run.json").is_file() and (folder / "predictions").is_dir()


def source_of_masks(
    predictions: PathLike | None, soft: PathLike | None, threshold: float | None
) -> Path:
    given = soft if predictions is None and threshold is not None else predictions
    if given is None:
        raise InputError("There are no masks. Give them, or give --soft and --threshold.")
    source = Path(given)
    if not source.exists():
        raise missing_file(source)
    if source.suffix == ".npz" and threshold is None:
        raise InputError(f"{source} is no mask. Give --threshold, or give it with --soft.")
    return source


def as_run_was_scored(source: Path, choices: Choices) -> tuple[Dataset, Choices]:
    """The cases that a run tested, and its definitions unless a convention is chosen."""
    if not is_run(source):
        raise InputError(f"{source} is not a run, so it needs references. Give them after it.")
    from ..benchmark.runs.store import load_run
    from ..datasets.fingerprint import dataset_fingerprint
    from ..datasets.loading import load_dataset, open_references

    run = load_run(source)
    record, tested = run.record, {row.case for row in run.rows}
    if choices.get("convention") is None:
        stored = {key: value for key, value in record.scoring.items() if key in _DEFINING}
        given = {key: value for key, value in choices.items() if value is not None}
        choices = cast("Choices", {**stored, **given, "convention": record.convention})
    with suppress(InputError):
        sources = record.dataset.sources
        dataset = load_dataset(open_references(sources[0]) if len(sources) == 1 else sources)
        if dataset_fingerprint(dataset) == record.dataset.fingerprint:
            whole = tested == set(dataset.by_id)
            return dataset if whole else load_dataset(dataset, cases=sorted(tested)), choices
    raise InputError(f"The data set of {source} has moved or changed. Give it after the run.")


def inherited_remarks(source: Path, own: Collection[str]) -> list[str]:
    """What a run says of its masks as a whole, such as that their model was pretrained."""
    if not is_run(source):
        return []
    from ..benchmark.runs.store import load_run

    # Another tool's run.json has no remarks, and a damaged run can still be scored.
    with suppress(InputError):
        run = load_run(source)
        said = {*own, *remarks_on(run.rows)}
        kept = (remark for remark in run.record.remarks if remark not in said)
        return [f"From the run '{run.record.name}': {remark}" for remark in kept]
    return []


@dataclass(frozen=True)
class Inputs:
    """Archives are unpacked into `scratch`, until `stack` closes."""

    source: Path
    pattern: str | None
    scratch: Path | None
    stack: ExitStack
    _typed: dict[str, str] = field(default_factory=dict)

    def as_typed(self, message: str) -> str:
        """With an archive's members named by the archive."""
        for unpacked, typed in self._typed.items():
            message = message.replace(unpacked, typed)
        return message

    def _folder(self, path: Path) -> Path:
        folder = self.stack.enter_context(as_folder(path, within=self.scratch))
        self._typed[str(folder)] = str(path)
        return folder

    def masks(self, references: str | Dataset) -> tuple[Dataset, Matches]:
        source, pattern = self.source, self.pattern
        if is_mask_file(source) or is_mask_file(references):
            if pattern is not None:
                raise InputError("--pattern picks masks in a folder. Leave it out for one mask.")
            dataset = _one_pair(source, references)
            return dataset, Matches(source, {dataset.cases[0].id: source}, {}, (), ())
        from ..datasets.loading import open_references

        root = self._folder(source)
        if is_run(root):
            root /= "predictions"
        picked = [] if pattern is None else picked_files(root, pattern)
        if isinstance(references, Dataset):
            dataset = references
        elif is_archive(Path(references)):
            shared = picked and Path(references).resolve() == source.resolve()
            folder = root if shared else self._folder(Path(references))
            dataset = replace(open_references(inside_wrappers(folder), picked), sources=())
        else:
            dataset = open_references(references, picked)
        return dataset, match_predictions(root, dataset.cases, pattern)

    def maps(
        self, soft: PathLike | None, matches: Matches, dataset: Dataset, choices: Choices
    ) -> tuple[Matches, "dict[str, CaseMaps]"]:
        """Those of `soft`, or of a run, or the predictions that are to be thresholded."""
        stored = matches.root.parent / "probabilities"
        in_run = matches.root != self.source and is_run(stored.parent)
        place = stored if in_run and stored.is_dir() else None
        own = soft is None or Path(soft).resolve() == self.source.resolve()
        if soft is not None:
            place = (place or matches.root) if own else self._place_of(Path(soft))
        if place is None and choices.get("threshold") is None:
            return matches, {}
        from ..benchmark.scoring.maps.pairing import pair_maps

        picked = self.pattern is not None
        paired = pair_maps(place, matches, dataset, choices, are_predictions=own, picked=picked)
        if soft is not None and not paired[1]:
            raise InputError(
                f"No file in {soft} is the probability map of a case. Name each after its case, "
                f"as in {safe_name(dataset.cases[0].id)}_prob.nii.gz."
            )
        return paired

    def _place_of(self, soft: Path) -> Path:
        if not soft.exists():
            raise missing_file(soft)
        if not is_mask_file(soft):
            return self._folder(soft)
        if not is_mask_file(self.source):
            raise InputError(
                f"{soft} is one map, and {self.source} is not one mask. Give --soft a folder."
            )
        return soft


def _one_pair(prediction: Path, reference: str | Dataset) -> Dataset:
    if not isinstance(reference, Dataset) and not Path(reference).exists():
        raise missing_file(Path(reference))
    if is_mask_file(prediction) and is_mask_file(reference):
        return one_mask(Path(str(reference)))
    names = [str(prediction), reference.name if isinstance(reference, Dataset) else reference]
    mask, other = names if is_mask_file(prediction) else reversed(names)
    raise InputError(
        f"{mask} is one mask, and {other} is not. Give two mask files ({', '.join(EXTENSIONS)}), "
        "or a folder or archive of predictions and their references."
    )
