"""Everything that `bench compare` reports."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import pandas as pd

from ...errors import InputError, listing
from ..results.wording import counted, short_html
from ..runs.reopening import DatasetLike
from .breakdowns import Breakdown, breakdowns
from .change import (
    ChangeAgreement,
    Counts,
    change_agreements,
    consecutive_visits,
    count_new_lesions,
)
from .comparability import on_common_cases
from .describe import EntrySummary, describe
from .entries import Entry, remarks_of, require_whole
from .matrix import ScoreMatrix, align, failed_anywhere
from .metadata import dataset_holding, grouping_name, with_groups
from .pairs import Pair, compare_pairs, sample_size_note
from .ranking import SCHEMES, Ranking, official_metrics, rank
from .sample_size import SampleSize, sample_sizes
from .seeds import pool_seeds, pooling_notes, seeds_of
from .volumes import VolumeAgreement, volume_agreements

_SHOWN_COLUMNS = [
    "a", "b", "metric", "region", "mean_difference", "ci_low", "ci_high", "p_holm", "better",
]  # fmt: skip
_MOST_ENTRIES_NAMED = 4


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns. Values have their metric's unit: a fraction, mm or ml.

    Attributes:
        pairs: Every two entries, on each metric and region.
        summaries: Each entry's mean, median and 95% interval over subjects.
        rankings: The ranks under each scheme, with bootstrap intervals.
        breakdowns: Means and tests within each study, size of lesion and column in `by`.
        volumes: Each entry's bias, limits of agreement and intraclass correlation.
        changes: Predicted against reference change, where subjects have several visits.
        sample_sizes: For `detect`, the subjects that each pair needs.
        entries: Each entry's name, path, track and convention.
        notes: What a reader must know before quoting any of it.
        remarks: The caveats that came with the entries' scores.

    Examples:
        >>> import pandas as pd
        >>> from lesionbench import compare
        >>> old = pd.DataFrame({"case": [*"abcdef"], "hd95": [9.0, 7.5, 12.0, 6.0, 8.0, 15.0]})
        >>> new = old.assign(hd95=[8.0, 7.0, 9.0, 4.5, 6.0, 11.0])
        >>> comparison = compare({"new": new, "old": old})
        >>> comparison
        Comparison(new, old; 1 of 1 test significant)
        >>> [place.entry for place in comparison.rankings[0].places]
        ['new', 'old']
    """

    pairs: list[Pair]
    summaries: list[EntrySummary]
    rankings: list[Ranking]
    breakdowns: list[Breakdown]
    entries: list[dict[str, Any]]
    notes: list[str]
    remarks: list[str] = field(default_factory=list)
    volumes: list[VolumeAgreement] = field(default_factory=list)
    changes: list[ChangeAgreement] = field(default_factory=list)
    sample_sizes: list[SampleSize] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"Comparison({self._headline()})"

    def _headline(self) -> str:
        names = listing((entry["name"] for entry in self.entries), _MOST_ENTRIES_NAMED)
        significant = sum(pair.better is not None for pair in self.pairs)
        tests = f"; {significant} of {counted(len(self.pairs), 'test')} significant"
        remarks = f"; {counted(len(self.remarks), 'remark')}"
        return names + tests * bool(self.pairs) + remarks * bool(self.remarks)

    def _repr_html_(self) -> str:
        frame = (
            self.to_frame()[_SHOWN_COLUMNS]
            if self.pairs
            else frame_of(EntrySummary, self.summaries)
        )
        return short_html(f"Comparison of {self._headline()}", frame, [*self.remarks, *self.notes])

    def to_frame(self) -> pd.DataFrame:
        """A row for each `Pair`, and a column for each of its attributes."""
        return frame_of(Pair, self.pairs)

    def document(self) -> dict[str, Any]:
        """The result as `bench compare --json` prints it."""
        return asdict(self)


def frame_of(kind: type[Any], records: Iterable[Any]) -> pd.DataFrame:
    """Dataclasses as rows. A column of numbers stays one where they are all None."""
    frame = pd.DataFrame(map(asdict, records), columns=[column.name for column in fields(kind)])
    return frame.astype({c.name: float for c in fields(kind) if c.type == float | None})


@dataclass(frozen=True, kw_only=True)
class Questions:
    """The choices of `compare`."""

    metrics: Sequence[str] | None = None
    by: Sequence[str] = ()
    dataset: DatasetLike | None = None
    detect: float | None = None
    pool_seeds: bool = False
    new_lesions: bool = False
    common_cases: bool = False
    seed: int = 0


def compare_entries(entries: Sequence[Entry], asked: Questions) -> Comparison:
    dropped: list[str] = []
    if asked.common_cases:
        entries, dropped = on_common_cases(entries)
    else:
        require_whole(entries)
    if asked.pool_seeds:
        entries = pool_seeds(entries)
    matrices, seed = align(entries, asked.metrics), asked.seed
    matrices, notes = with_groups(matrices, asked.by, entries, asked.dataset)
    if asked.pool_seeds:
        notes += pooling_notes(entries)
    tested = matrices[0].metrics
    usual = official_metrics(matrices[0].convention, tested) or tested[:1]
    leading = tested if asked.metrics else usual
    present = [matrix for matrix in matrices if not matrix.absent]
    tasks = [(matrix, metric) for matrix in present for metric in tested]
    schemes = SCHEMES if len(entries) > 1 and present else ()
    by, detect = list(map(grouping_name, asked.by)), asked.detect
    sizes = [] if detect is None else [sample_sizes(one, tested[0], detect) for one in present]
    changes, on_visits = _changes(entries, present, asked) if present else ([], [])
    return Comparison(
        pairs=[pair for task in tasks for pair in compare_pairs(*task, seed=seed)],
        summaries=[summary for task in tasks for summary in describe(*task)],
        rankings=[rank(matrices, leading, scheme, seed=seed) for scheme in schemes],
        breakdowns=[b for one in present for m in leading for b in breakdowns(one, m, by, seed)],
        entries=[_provenance(entry) for entry in entries],
        notes=[
            *_design_notes(entries, matrices, dropped),
            *notes,
            *on_visits,
            *entry_notes(entries, matrices),
        ],
        remarks=remarks_of(entries),
        volumes=[agreement for one in present for agreement in volume_agreements(one)],
        changes=changes,
        sample_sizes=[size for region in sizes for size in region],
    )


def _changes(
    entries: Sequence[Entry], matrices: Sequence[ScoreMatrix], asked: Questions
) -> tuple[list[ChangeAgreement], list[str]]:
    if matrices[0].n_subjects == matrices[0].n_cases:
        return [], ["No subject has several visits, so no lesion is new."] * asked.new_lesions
    try:
        dataset = dataset_holding(matrices[0].cases["case"], entries, asked.dataset)
    except InputError:
        if asked.new_lesions or asked.dataset:
            raise
        dataset = None
    visits = consecutive_visits(matrices[0], dataset)
    counts: Counts = {}
    notes: list[str] = []
    if asked.new_lesions:
        counts, notes = count_new_lesions(entries, matrices, asked.dataset, visits)
    changes = [each for matrix in matrices for each in change_agreements(matrix, visits, counts)]
    dated = dataset and all({"visit", "session"} & {*dataset[a].metadata} for a, _ in visits)
    if changes and not dated:
        notes.append("Visits are in the order of their ids. A column `visit` in --dataset sets it.")
    return changes, notes


def _provenance(entry: Entry) -> dict[str, Any]:
    return {
        "name": entry.name,
        "path": str(entry.path) if entry.path else None,
        "provenance": "checked" if entry.checked else "unchecked",
        "track": entry.track,
        "profile": entry.run.record.profile if entry.run else None,
        "convention": entry.convention or None,
        "seeds": [seed.run.record.seed for seed in seeds_of(entry) if seed.run],
    }


def _design_notes(
    entries: Sequence[Entry], matrices: Sequence[ScoreMatrix], dropped: Sequence[str]
) -> Iterator[str]:
    matrix = matrices[0]
    if len(entries) == 1:
        yield "There is only one entry. Give a second for paired tests and ranks."
    elif note := sample_size_note(matrix.n_subjects, math.comb(len(entries), 2)):
        yield note
    if matrix.n_subjects < matrix.n_cases:
        yield (
            f"The {matrix.n_cases} scans are of {counted(matrix.n_subjects, 'subject')}. "
            "Each subject's mean counts once."
        )
    if dropped:
        yield (
            f"Left out, as not every entry has them: {counted(len(dropped), 'case')} "
            f"({listing(dropped)}). That flatters an entry that lacks them because it failed."
        )
    if absent := set(entries[0].scores["region"]) - {p.region for p in matrices if not p.absent}:
        yield f"Absent from every reference and prediction, so left out: {listing(sorted(absent))}."
    held = [set(entry.metrics) for entry in entries]
    if unshared := set.union(*held) - set.intersection(*held):
        yield f"Not every entry has {listing(sorted(unshared))}, so that is not compared."
    for entry, failed in zip(entries, failed_anywhere(matrices), strict=True):
        if failed.any():
            yield (
                f"'{entry.name}' has no usable mask for {listing(matrix.cases['case'][failed])}. "
                "That counts as the worst score."
            )


def entry_notes(entries: Sequence[Entry], matrices: Sequence[ScoreMatrix]) -> list[str]:
    """What limits any conclusion about these entries."""
    notes = list(dict.fromkeys(note for matrix in matrices for note in matrix.notes))
    if bare := [entry.name for entry in entries if not entry.checked]:
        notes.append(
            f"Unchecked provenance: {listing(bare)}. A table of scores does not prove which "
            "data set, folds and convention it came from."
        )
    records = [entry.run.record for entry in entries if entry.run]
    if any(record.dataset.synthetic for record in records):
        notes.append("The data set is synthetic, so this is no evidence about real scans.")
    if len({record.split is None for record in records}) > 1:
        notes.append(
            "Some entries are ready-made masks, which may have been trained on these cases."
        )
    notes += [f"'{e.name}' is interactive, and had {e.prompts}." for e in entries if e.prompts]
    if len(profiles := {record.profile for record in records if record.profile}) > 1:
        notes.append(f"The entries ran with different profiles: {listing(sorted(profiles))}.")
    return notes
