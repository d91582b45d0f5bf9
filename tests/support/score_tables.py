"""Tables of scores, entries and run folders made from plain columns."""

import numpy as np
import pandas as pd

from lesionbench.benchmark.results.tables.reading import EXTENTS, metrics_of
from lesionbench.benchmark.runs.record import RunRecord
from lesionbench.benchmark.runs.store import RunFolder
from lesionbench.benchmark.statistics.entries import Entry

_UNKNOWN = {
    **dict.fromkeys(("subject", "study", "fold", "convention", "failure", "message"), ""),
    **dict.fromkeys(("reference_ml", "prediction_ml", "diagonal_mm", *EXTENTS), np.nan),
    "region": "lesion",
    "status": "ok",
}


def frame_of(**columns):
    frame = pd.DataFrame(columns)
    if "case" not in frame:
        frame.insert(0, "case", [f"c{number:04}" for number in range(len(frame))])
    return frame


def entry_of(name, **columns):
    frame = frame_of(**columns)
    return Entry(name, frame.assign(**{k: v for k, v in _UNKNOWN.items() if k not in frame}))


def csv_of(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    frame_of(**columns).to_csv(path, index=False)
    return path


def run_of(path, record=(), **columns):
    """A finished run; `record` replaces fields of its `run.json`."""
    folder = RunFolder(path)
    csv_of(folder.scores, **columns)
    fields = {
        "name": path.name,
        "method": {"id": path.name, "source": "built-in"},
        "dataset": {"name": "cohort", "fingerprint": "cohort-1"},
        "split": {"name": "kfold", "fingerprint": "folds-1"},
        "convention": "medpy",
        "metrics": metrics_of(frame_of(**columns)),
        "complete": True,
    }
    folder.write_record(RunRecord.model_validate(fields | dict(record)))
    return path
