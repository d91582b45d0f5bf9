"""A paper's tables: the data set, the results, and the results by group."""

from collections.abc import Iterator, Mapping, Sequence
from math import comb

import numpy as np

from ...benchmark.results.means import ALPHA
from ...benchmark.results.rows import DEFAULT_REGION
from ...benchmark.results.wording import ABSENT, metric_title, p_text
from ...benchmark.statistics.breakdowns import SMALL_GROUP, Breakdown
from ...benchmark.statistics.describe import EntrySummary, describe
from ...benchmark.statistics.groups import case_groups
from ...benchmark.statistics.matrix import ScoreMatrix, direction, failed_anywhere
from ...benchmark.statistics.pairs import Pair, compare_pairs, sample_size_note
from ..tables.boards import Board
from ..tables.exports import BOLD_MEANS
from ..tables.footnotes import keyed, spelt_out, with_marks
from ..tables.tabulating import column_for
from ..typesetting.model import Heading, Line, PrintedTable, Value
from ..wording import score, span
from .phrases import ranked_by, tested_on

WORSE, BETTER, SMALL = "*", "†", "‡"

_ESTIMATE = ("mean", "ci_low", "ci_high", "p_holm", "against_first")
_Column = tuple[Heading, Mapping[str, Value]]
"""With a value for each entry."""


def dataset_table(board: Board, groupings: Sequence[str]) -> PrintedTable:
    """By study, and by those of `groupings` that hold in every region."""
    first = board.matrices[0]
    wanted = {"study", *groupings} - ({"tertile", "size"} if len(board.matrices) > 1 else set())
    groups = [group for group in case_groups(first) if group.by in wanted]
    rows = [(g.label if g.by == "study" else f"{g.by}: {g.label}", g.members) for g in groups]
    measured = [m for m in board.matrices if m.cases["reference_ml"].notna().all()]
    lacking = [m for m in measured if (m.cases["reference_ml"] == 0).any()]
    headings = [Heading("Study" if wanted == {"study"} else "Study or group", left=True)]
    headings += [Heading("Cases"), Heading("Subjects")]
    headings += [_heading(board, m, "Volume (ml)", ("median", "q1", "q3")) for m in measured]
    headings += [_heading(board, m, "Empty references", ("",)) for m in lacking]
    notes = [spelt_out(footnote) for footnote in board.footnotes]
    lines = []
    for label, members in (*rows, ("All", np.ones(first.n_cases, bool))):
        part = first.select(members)
        values = [Value(label), _count(part.n_cases), _count(part.n_subjects)]
        values += [_volumes(matrix.select(members)) for matrix in measured]
        values += [_count((m.cases["reference_ml"][members] == 0).sum()) for m in lacking]
        lines.append(Line(values, " ".join(notes)))
    volumes = (
        " Volume is that of the reference: the median over the cases that have one, with the "
        "quartiles in brackets."
    )
    caption = f"The cases that were scored, of {tested_on(board)}{volumes * bool(measured)}"
    return PrintedTable(caption, headings, lines, notes)


def results_table(board: Board) -> PrintedTable:
    columns: list[_Column] = []
    for metric in board.metrics:
        for matrix in board.matrices:
            pairs = compare_pairs(matrix, metric, permutation=False)
            heading = _heading(board, matrix, metric_title(metric), _ESTIMATE)
            columns.append((heading, _estimates(board, describe(matrix, metric), pairs)))
    failures = failed_anywhere(board.matrices).sum(axis=1)
    if failures.any():
        counts = dict(zip(board.matrices[0].names, map(_count, failures), strict=True))
        columns.append((Heading("Failed"), counts))
    count, subjects = len(board.entries), board.matrices[0].n_subjects
    sentences = [
        f"Results on {tested_on(board)}",
        *_key(board),
        ranked_by(board) * (count > 1),
        "Failed cases have no usable mask, and count as the worst score." * bool(failures.any()),
        (count > 1 and sample_size_note(subjects, comb(count, 2))) or "",
    ]
    return _by_entry(board, sentences, columns, ranked=count > 1)


def group_table(board: Board, found: Sequence[Breakdown]) -> PrintedTable:
    """One grouping of the cases, with a breakdown for each metric and region."""
    columns: list[_Column] = []
    for breakdown in found:
        region = breakdown.region if len(board.matrices) > 1 else DEFAULT_REGION
        title = metric_title(breakdown.metric, region)
        for group in breakdown.groups:
            label = f"{group.label}{SMALL * group.small}, n = {group.summaries[0].n_subjects}"
            estimates = _estimates(board, group.summaries, group.pairs)
            columns.append((Heading(label, title, fields=_ESTIMATE), estimates))
        tests = {test.a: test.p_holm for test in breakdown.tests if test.b is None}
        names = board.matrices[0].names
        p = {name: Value(p_text(tests.get(name)), exact=(tests.get(name),)) for name in names}
        columns.append((Heading("p", title), p))
    groups = [group for breakdown in found for group in breakdown.groups]
    sentences = [
        f"Results by {found[0].by} on {tested_on(board)} A group has n subjects.",
        *_key(board),
        "p: whether an entry's groups differ (Kruskal–Wallis test, Holm-corrected over the "
        "entries), without subjects who are in several groups or alone in theirs.",
        "That test takes the mean of the seeds as it is." * bool(board.matrices[0].seeds),
        f"{SMALL} Fewer than {SMALL_GROUP} subjects." * any(group.small for group in groups),
        "Some groups are too small for any difference between entries to be significant."
        * any(group.note for group in groups),
    ]
    return _by_entry(board, sentences, columns, ranked=False)


def _heading(board: Board, matrix: ScoreMatrix, title: str, fields: tuple[str, ...]) -> Heading:
    if len(board.matrices) > 1:
        return Heading(matrix.region, title, fields=fields)
    region = "" if matrix.region == DEFAULT_REGION else f"{matrix.region} "
    return Heading(region + title, fields=fields)


def _count(number: int) -> Value:
    return Value(f"{number:,}", exact=(int(number),))


def _volumes(matrix: ScoreMatrix) -> Value:
    volumes = matrix.cases["reference_ml"].to_numpy()
    if not volumes.any():
        return Value(ABSENT, exact=(None,) * 3)
    median, low, high = np.quantile(volumes[volumes > 0], [0.5, 0.25, 0.75]).tolist()
    digits = 1 if low >= 1 else 2 if low >= 0.1 else 3
    return Value(score(median, digits), span(low, high, digits), exact=(median, low, high))


def _estimates(
    board: Board, summaries: Sequence[EntrySummary], pairs: Sequence[Pair]
) -> dict[str, Value]:
    """Each is marked by its test against the entry that the ranking lists first."""
    first, metric = board.ranking.places[0].entry, summaries[0].metric
    against = {p.b if p.a == first else p.a: p for p in pairs if first in (p.a, p.b)}
    means = [direction(metric) * summary.mean for summary in summaries]
    digits = column_for(metric).digits
    values = {}
    for summary, mean in zip(summaries, means, strict=True):
        pair = against.get(summary.entry)
        finding = (
            "" if not (pair and pair.better) else "worse" if pair.better == first else "better"
        )
        values[summary.entry] = Value(
            score(summary.mean, digits),
            span(summary.ci_low, summary.ci_high, digits),
            bold=mean == max(means) > min(means),
            mark={"worse": WORSE, "better": BETTER}.get(finding, ""),
            exact=(summary.mean, summary.ci_low, summary.ci_high, pair and pair.p_holm, finding),
        )
    return values


def _key(board: Board) -> Iterator[str]:
    yield "Means over subjects, with 95% intervals in brackets."
    if board.matrices[0].seeds:
        yield "Seeds are pooled, and intervals and tests allow for the variation between them."
    if len(board.entries) > 1:
        yield BOLD_MEANS
        yield (
            f"{WORSE} Significantly worse and {BETTER} significantly better than "
            f"{board.ranking.places[0].entry} (Wilcoxon signed-rank test, Holm-corrected over all "
            f"pairs in the column, p ≤ {ALPHA})."
        )


def _by_entry(
    board: Board, sentences: Sequence[str], columns: Sequence[_Column], *, ranked: bool
) -> PrintedTable:
    stub = [Heading("Rank", left=True, fields=("", "ci_low", "ci_high"))] * ranked
    stub.append(Heading("Entry", left=True))
    lines = []
    for place in board.ranking.places:
        ends = place.rank_low, place.rank_high
        rank = Value(str(place.rank), span(*ends), exact=(place.rank, *ends))
        name = Value(with_marks(board.footnotes, place.entry), exact=(place.entry,))
        values = [*[rank] * ranked, name, *(own[place.entry] for _, own in columns)]
        remarks = (note.text for note in board.footnotes if place.entry in note.entries)
        lines.append(Line(values, " ".join(remarks)))
    return PrintedTable(
        " ".join(filter(None, sentences)),
        [*stub, *(heading for heading, _ in columns)],
        lines,
        list(map(keyed, board.footnotes)),
        stub=len(stub),
    )
