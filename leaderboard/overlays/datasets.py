"""Finding a board's data set again, which only its pictures need."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ...benchmark.runs.record import DatasetRecord
from ...benchmark.runs.reopening import dataset_of, open_sources
from ...datasets.dataset import Dataset
from ...errors import InputError, listing
from ..tables.boards import Board

DatasetSource = str | Path | Dataset


class Datasets:
    """A data set is used only if it has the references of the runs, alone or among others."""

    def __init__(
        self, boards: Sequence[Board], sources: DatasetSource | Sequence[DatasetSource] | None
    ) -> None:
        self._runs = {
            entry.run.record.dataset.fingerprint: entry.run
            for board in boards
            for entry in board.entries
            if entry.run
        }
        self._found: dict[str, Dataset] = {}
        self._tried: dict[tuple[str, ...], bool] = {}
        listed = [sources] if isinstance(sources, DatasetSource) else sources or ()
        given = [each if isinstance(each, Dataset) else str(each) for each in listed]
        if not given:
            return
        wanted = {board.record.dataset.fingerprint for board in boards if board.record}
        for source in given:
            self._add(open_sources(source))
        paths = [source for source in given if isinstance(source, str)]
        if len(paths) > 1 and not wanted <= set(self._found):
            self._add(open_sources(paths))
        if not wanted & set(self._found):
            names = [each if isinstance(each, str) else each.name for each in given]
            raise InputError(
                f"{listing(names)} is not the data set of these runs: its cases or reference "
                "masks differ, or the entries record no data set. Give the one that they were "
                "scored on, or leave --dataset out."
            )

    def of(self, board: Board) -> Dataset | str:
        """The data set, or a sentence on why there is none. It names no path."""
        if board.record is None:
            return "bare tables of scores come with no data set and no masks."
        fingerprint = board.record.dataset.fingerprint
        recorded = [tuple(e.run.record.dataset.sources) for e in board.entries if e.run]
        for sources in recorded:
            if fingerprint not in self._found and sources not in self._tried:
                self._tried[sources] = self._opens(sources)
        if fingerprint in self._found:
            return self._found[fingerprint]
        if any(self._tried[sources] for sources in recorded):
            return "the data set has changed since these runs. Give the original with --dataset."
        return "the data set was not found where the runs recorded it. Give it with --dataset."

    def _opens(self, sources: tuple[str, ...]) -> bool:
        try:
            self._add(open_sources(sources))
        except (InputError, OSError):
            return False
        return True

    def _add(self, dataset: Dataset) -> None:
        for fingerprint in self._runs.keys() - self._found.keys():
            with suppress(InputError):
                self._found[fingerprint] = dataset_of(self._runs[fingerprint], dataset)


def with_current_terms(recorded: DatasetRecord, dataset: Dataset) -> DatasetRecord:
    """A licence or citation may have been given to the data set since the run."""
    terms = {key: value for key in ("licence", "citation") if (value := getattr(dataset, key))}
    return recorded.model_copy(update=terms)
