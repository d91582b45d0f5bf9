"""`bench robustness`: a run's models on degraded copies of their own test scans."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from ..baselines.apply import fold_models, method_of
from ..benchmark.methods.method import Context, Method, Prediction, Scan
from ..benchmark.methods.settings import file_digests
from ..benchmark.progress import Progress
from ..benchmark.robustness.report import RECORD, Robustness
from ..benchmark.robustness.shifted import Models, Predict
from ..benchmark.robustness.shifts import MISSING, SHIFTS, conditions_of, shift_names
from ..benchmark.robustness.trials import Trial
from ..benchmark.runs.reopening import DatasetLike, dataset_of, split_of
from ..benchmark.runs.store import Run, RunFolder, load_run
from ..datasets.dataset import Dataset, narrowed
from ..datasets.fingerprint import images_fingerprint
from ..errors import InputError, listing
from ..leaderboard.robustness_figures import write_robustness_figures
from ..storage.checksums import checksums_of
from ..storage.files import digest_of, write_json


def robustness(
    run: Run | str | os.PathLike[str],
    *,
    shifts: str | Sequence[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    dataset: DatasetLike | None = None,
    method: str | type[Method] | None = None,
    device: str | None = None,
    progress: bool = True,
) -> Robustness:
    """Apply each fold's model to its own test scans, degraded, as `bench robustness` does.

    Called again, it resumes.

    Args:
        run: A `Run`, or its folder.
        shifts: Some of `noise`, `bias-field`, `motion`, `ghosting`, `thick-slices`, `contrast`,
            `rotation` and `missing-modality`. By default all.
        out: The folder to write. By default `robustness`, inside the run's.
        seed: Seeds the shifts.
        dataset: The run's data set, if it has moved.
        method: The run's method, if it is your own class, has moved or is not installed.
        device: `cpu`, `cuda` or `cuda:N`. By default a GPU, if there is one.
        progress: Show progress on stderr.

    Returns:
        The paired drops. `gate` takes two such results, or their folders.

    Examples:
        >>> from lesionbench import robustness, run
        >>> trained = run("threshold", "demo", "holdout", metrics="dice", progress=False)
        >>> found = robustness(trained, shifts="contrast", progress=False)
        >>> found.to_frame()["strength"].tolist()
        [1.25, 1.5, 2.0]
    """
    stored = run if isinstance(run, Run) else load_run(Path(run).expanduser())
    names = list(SHIFTS) if shifts is None else shift_names(shifts)
    modalities, remarks = stored.record.dataset.modalities, list[str]()
    models = _trained_models(stored, method, remarks.append)
    conditions = conditions_of(names, modalities)
    if MISSING in names and len(modalities) < 2:
        remarks.append(f"The model takes {listing(modalities)} alone, so no modality is left out.")
        if not conditions:
            raise InputError(f"{remarks[-1]} Give other --shifts.")
    loaded = _scans_of(stored, dataset)
    shown = Progress(quiet=not progress)
    report = Trial(
        run=stored,
        models=models,
        dataset=loaded,
        split=split_of(stored),
        conditions=conditions,
        seed=seed,
        device=device,
        folder=stored.path / "robustness" if out is None else Path(out).expanduser(),
        progress=shown,
    ).carry_out(remarks)
    write_robustness_figures(report, stored, loaded)
    try:
        write_json(stored.path / RECORD, report.document())
    except OSError as error:
        shown.say(f"The run's page will not show these drops: {error}")
    return report


def _scans_of(run: Run, given: DatasetLike | None) -> Dataset:
    dataset = narrowed(dataset_of(run, given), run.record.dataset.modalities)
    if run.record.dataset.images_fingerprint not in ("", images_fingerprint(dataset)):
        raise InputError(
            f"The images of {dataset.name} have changed since {run.path} was made. Give the "
            "original ones with --dataset, or make the run again."
        )
    return dataset


def _trained_models(
    run: Run, named: str | type[Method] | None, warn: Callable[[str], None]
) -> Models:
    fold_models(run)
    method, folders = method_of(run, named, warn), RunFolder(run.path).models()
    if lacking := [fold.name for fold in split_of(run).folds if fold.name not in folders]:
        raise InputError(
            f"{run.path} has no model for fold {listing(lacking)}. Restore it, or train again."
        )
    if file_digests(run.record.settings) != run.record.setting_files:
        warn("A file that a setting names has changed since the models were trained.")

    def open_fold(fold: str) -> Predict:
        (model,) = fold_models(run, fold)
        loaded = model.load(method)

        def predict(scan: Scan, context: Context) -> Prediction:
            own = model.context(context.device, context.checkpoints, context.progress)
            return loaded.predict(scan, own)

        return predict

    files = {fold: checksums_of(folder) for fold, folder in folders.items()}
    return Models(method, open_fold, digest_of([method.record.fingerprint, files]))
