"""`bench ensemble`: a new run from the stored predictions of others."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

from ..baselines.shared.components import without_small
from ..benchmark.progress import Progress
from ..benchmark.results.rows import CaseScore
from ..benchmark.runs.ensembles import RULES, Ensemble, Parent
from ..benchmark.runs.record import RunRecord
from ..benchmark.runs.reopening import DatasetLike, dataset_of
from ..benchmark.runs.store import Run, RunFolder, load_run
from ..benchmark.runs.writing import masks_run
from ..benchmark.scoring.cases import failed_case, score_case
from ..benchmark.scoring.maps.files import CaseMaps
from ..benchmark.scoring.options import ScoringOptions
from ..benchmark.scoring.scores import Scores
from ..benchmark.statistics.comparability import require_comparable
from ..benchmark.statistics.entries import Entry, load_entries, remarks_of, require_whole
from ..datasets.dataset import Case, Dataset
from ..datasets.images.volume import Volume
from ..datasets.images.volume_io import write_volume
from ..errors import InputError, listing
from ..storage.files import write_text
from .invocation import typed_command
from .run import draw_figures

_Run = Run | str | os.PathLike[str]
# Headers hold spacing in single precision, which must not drop a lesion of just the least size.
_ROUNDING = 1e-5


def ensemble(
    runs: _Run | Sequence[_Run],
    *,
    out: str | os.PathLike[str],
    by: str = "vote",
    drop_below_mm3: float | None = None,
    name: str | None = None,
    dataset: DatasetLike | None = None,
    progress: bool = True,
) -> Run:
    """Combine the stored predictions of runs into a new run, as `bench ensemble` does.

    Where a parent failed, the others decide, and a remark says so.

    Args:
        runs: The parents, which share their data set and folds. One will do with `drop_below_mm3`.
        out: The new run's folder.
        by: `vote`, `staple`, or `mean` for parents that kept their probabilities.
        drop_below_mm3: Then remove each 26-connected lesion that is smaller than this.
        name: What tables call the run. By default, the name of its folder.
        dataset: The parents' data set, if it has moved.
        progress: Show progress on stderr.

    Examples:
        >>> from lesionbench import ensemble, run
        >>> parent = run("threshold", "demo", "holdout", metrics="dice", progress=False)
        >>> cleaned = ensemble(parent, drop_below_mm3=100, out="runs/cleaned", progress=False)
        >>> [each["name"] for each in cleaned.record.method.details["parents"]]
        ['threshold']
    """
    if drop_below_mm3 is not None and not 0 <= drop_below_mm3 < math.inf:
        raise InputError(f"--drop-below-mm3 is {drop_below_mm3}. Give a finite number from 0.")
    folder, entries = RunFolder(Path(out)), load_entries(runs)
    parents = _parents(entries, folder.path)
    if len(parents) == 1 and not drop_below_mm3:
        raise InputError("One run has nothing to be combined with. Give more, or --drop-below-mm3.")
    # Ready-made masks know no folds, so a parent that does leads.
    first = next((each.run for each in parents if each.run.record.split), parents[0].run)
    fold_of = {row.case: row.fold for row in first.rows}
    combination = Ensemble(parents, by, list(fold_of))
    loaded, metrics = dataset_of(first, dataset), first.record.metrics
    shared = [each for each in metrics if all(each in entry.metrics for entry in entries)]
    scoring = {key: value for key, value in first.record.scoring.items() if key != "threshold"}
    options = ScoringOptions.from_record(first.record.convention, shared or metrics, scoring)
    least_ml = (drop_below_mm3 or 0) * (1 - _ROUNDING) / 1000
    cases = [case for case in loaded if case.id in fold_of]
    with masks_run(folder.path, [path for case in cases for path in case.masks]) as writing:
        rows: list[CaseScore] = []
        for case in Progress(quiet=not progress).track(cases, "combine and score"):
            mask = combination.mask(case, options.scheme(loaded))
            if mask and least_ml:
                mask = Volume(
                    mask.data * without_small(mask.data, mask.grid, least_ml), mask.affine
                )
            if mask:
                write_volume(writing.folder.prediction(case.id), mask)
            maps = combination.maps(case) if mask and options.map_metrics else None
            rows += _rows(mask, maps, case, loaded, options, fold_of[case.id])
        notes = (_origin(combination, drop_below_mm3), *combination.remarks(), *remarks_of(entries))
        scores = Scores(tuple(rows), options, notes=notes, track=first.record.method.track)
        title = name or folder.path.resolve().name
        writing.finish(
            title,
            "",
            loaded,
            scores,
            budget=first.record.method.budget,
            command=typed_command.get(),
        )
        record = _descended(writing.folder.read_record(), combination, first, drop_below_mm3)
        writing.folder.write_record(record)
        folder.split.unlink(missing_ok=True)
        if record.split and (split := RunFolder(first.path).split).is_file():
            write_text(folder.split, split.read_text("utf-8"))
    finished = load_run(folder.path)
    draw_figures(finished, loaded)
    return finished


def _parents(entries: Sequence[Entry], out: Path) -> list[Parent]:
    if tables := [entry.name for entry in entries if entry.run is None]:
        raise InputError(f"{listing(tables)} holds scores, but no masks. Give the folders of runs.")
    parents = [Parent(entry.name, entry.run) for entry in entries if entry.run]
    paths = [parent.run.path.resolve() for parent in parents]
    if repeated := {path for path in paths if paths.count(path) > 1}:
        raise InputError(f"{listing(repeated)} is given twice. Give each parent once.")
    if out.resolve() in paths:
        raise InputError(f"{out} is one of the parents. Give --out another folder.")
    if (
        len({bool(entry.validation) for entry in entries if entry.run and entry.run.record.split})
        > 1
    ):
        raise InputError(
            "The parents' folds differ: some were trained here, and some arrived trained. "
            "Combine runs of one kind."
        )
    require_whole(entries)
    try:
        require_comparable(entries)
    except InputError as error:
        raise InputError(str(error).replace("be compared", "be combined", 1)) from error
    return parents


def _rows(
    mask: Volume | None,
    maps: CaseMaps | None,
    case: Case,
    dataset: Dataset,
    options: ScoringOptions,
    fold: str,
) -> list[CaseScore]:
    if mask:
        return score_case(mask, case, dataset, options, fold, maps=maps)
    reason = {"status": "missing", "failure": "no-file", "message": "No parent has a mask for it."}
    return failed_case(case, dataset, options, fold=fold, **reason)


def _origin(combination: Ensemble, drop_below_mm3: float | None) -> str:
    names = ", ".join(f"'{parent.name}'" for parent in combination.parents)
    rule = f" by {RULES[combination.by]}" * (len(combination.parents) > 1)
    dropped = f", without lesions under {drop_below_mm3:g} mm³" if drop_below_mm3 else ""
    return f"Made from {names}{rule}{dropped}."


def _descended(
    record: RunRecord, combination: Ensemble, first: Run, drop_below_mm3: float | None
) -> RunRecord:
    """With its parents, and with their folds unless the training of one is unknown."""
    records = [parent.run.record for parent in combination.parents]
    record.method.id = "ensemble"
    record.method.details = {
        "parents": [
            {"name": parent.name, "method": each.method.id, "run": str(parent.run.path.resolve())}
            for parent, each in zip(combination.parents, records, strict=True)
        ]
    }
    record.settings = {"by": combination.by, "drop_below_mm3": drop_below_mm3 or 0}
    record.split = first.record.split if all(each.split for each in records) else None
    # One parent that may have seen the cases takes the mark "external" from them all.
    marks = [each.validation for each in records if each.validation and record.split]
    record.validation = max(marks, key=lambda mark: mark.kind == "pretrained", default=None)
    used = (modality for each in records for modality in each.dataset.modalities)
    record.dataset.modalities = list(dict.fromkeys(used))
    record.dataset.grid_modality = first.record.dataset.grid_modality
    return record
