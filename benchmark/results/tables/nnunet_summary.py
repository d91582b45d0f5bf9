"""nnU-Net's `summary.json`, as a table of scores."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ....errors import InputError
from ....storage.tables import Table
from ....storage.text import read_text

_HEADER = ("case", "region", "status", "dice", "jaccard", "precision", "recall")
_STATUSES = {
    (True, True): "ok",
    (True, False): "empty-prediction",
    (False, True): "empty-reference",
    (False, False): "both-empty",
}


def read_nnunet_summary(path: Path) -> tuple[Table, list[str]]:
    """A row per case and label, and the remarks on them."""
    text = read_text(path)
    try:
        rows = tuple(row for case in json.loads(text)["metric_per_case"] for row in _rows(case))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a summary.json of nnU-Net v2, the only JSON that is read as scores. "
            "Give a run's folder, or a table with a column 'case' and a column for each metric."
        ) from error
    remarks = ["Read as nnU-Net's summary, which leaves out any case that has no prediction."]
    if empty := {row["case"] for row in rows if row["status"] == "both-empty"}:
        remarks.append(
            f"A label is in neither mask in {len(empty)} of the cases. That counts as a Dice of "
            "1, whereas nnU-Net's own mean skips it."
        )
    lines = tuple(range(1, len(rows) + 1))
    return Table(path, _HEADER, rows, lines, titles={name: name for name in _HEADER}), remarks


def _rows(case: Mapping[str, Any]) -> Iterator[dict[str, str]]:
    for labels, scores in case["metrics"].items():
        if labels == "0":
            continue
        hits, reference, predicted = scores["TP"], scores["n_ref"], scores["n_pred"]
        shares = [hits / voxels if voxels else "" for voxels in (predicted, reference)]
        region = "+".join(re.findall(r"\d+", labels))
        status = _STATUSES[reference > 0, predicted > 0]
        cells = (case["reference_file"], region, status, scores["Dice"], scores["IoU"], *shares)
        yield dict(zip(_HEADER, map(str, cells), strict=True))
