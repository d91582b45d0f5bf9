"""What an entry's page shows of `bench robustness`."""

from pathlib import Path
from typing import Any

from ...benchmark.robustness.report import DROP_HEADER, drop_rows, latest_report, leading_drops
from ...benchmark.statistics.entries import Entry
from ..plots.robustness import drops_figure
from ..privacy import public_text


def robustness_section(entry: Entry, metric: str, folder: Path, slug: str) -> dict[str, Any] | None:
    """It saves the figure below the board's `folder`. No scan is shown."""
    if not entry.run or not (report := latest_report(entry.run)):
        return None
    drops, stem = leading_drops(report, [metric]), f"figures/robustness/{slug}"
    notes = [
        public_text(each)
        for each in (f"Data set {entry.run.record.dataset.label}.", *report.remarks)
    ]
    figure = drops_figure(drops, entry.name, notes)
    figure.save(folder / stem)
    return {
        "stem": stem,
        "pixels": figure.pixels,
        "header": DROP_HEADER,
        "rows": drop_rows(drops),
        "remarks": [public_text(each) for each in report.remarks if each not in entry.remarks],
    }
