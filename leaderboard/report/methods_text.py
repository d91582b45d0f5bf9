"""The Methods of a paper. Each sentence rests on the runs' records or on the board."""

from collections.abc import Iterator, Sequence
from importlib.metadata import version

from ...benchmark.results.means import ALPHA, FEWEST_FOR_INTERVAL
from ...benchmark.results.rows import DEFAULT_REGION
from ...benchmark.results.wording import counted
from ...benchmark.runs.record import DatasetRecord, RunRecord
from ...benchmark.scoring.options import ScoringOptions
from ...benchmark.statistics.entries import Entry
from ...benchmark.statistics.groups import SMALL_LESION_MM
from ...benchmark.statistics.matrix import failed_anywhere
from ...benchmark.statistics.seeds import seeds_of
from ..privacy import without_folders
from ..tables.boards import Board
from ..tables.footnotes import spelt_out
from ..typesetting.model import Cite, Paragraph
from ..wording import sample
from .bibliography import Bibliography
from .definitions import metric_sentences
from .phrases import in_words, ranked_by
from .works import HOLM, OF_CONVENTIONS, WILCOXON, XUE

Words = Iterator[str | Cite]
"""Each sentence begins with a space."""

_SOURCES = {
    "built-in": "a baseline of lesionbench",
    "container": "a container",
    "masks": "ready-made masks",
    "nnunet": "a trained nnU-Net",
    "run": "a stored model",
}
_SOFTWARE = {"lesionbench": "lesionbench", "python": "Python", "numpy": "NumPy", "scipy": "SciPy"}
_SOFTWARE |= {"torch": "PyTorch"}


def methods_text(
    board: Board, dataset: DatasetRecord | None, groupings: Sequence[str], cited: Bibliography
) -> list[Paragraph]:
    """`groupings` are those that have a table."""
    paragraphs = (
        [*_data(board, dataset, cited), *_entries(board, cited), *_design(board)],
        list(_metrics(board, cited)),
        [*_statistics(board, cited), *_groups(groupings, cited), *_software(board)],
        [f" {spelt_out(footnote)}" for footnote in board.footnotes],
    )
    return [[str(words[0]).lstrip(), *words[1:]] for words in paragraphs if words]


def _in_order(board: Board) -> list[Entry]:
    return [board.entries[index] for index in board.order]


def _records(entry: Entry) -> list[RunRecord]:
    return [seed.run.record for seed in seeds_of(entry) if seed.run]


def _data(board: Board, dataset: DatasetRecord | None, cited: Bibliography) -> Words:
    matrix = board.matrices[0]
    studies = matrix.cases["study"][matrix.cases["study"] != ""].nunique()
    yield f" We evaluated {counted(len(board.entries), 'method')} on"
    yield f" {sample(matrix.n_cases, matrix.n_subjects)}"
    yield f" from {studies} studies" * (studies > 1)
    if dataset:
        yield f" of the {'synthetic ' * dataset.synthetic}data set {without_folders(dataset.name)}"
        yield from cited.cite_dataset(dataset.citation)
    yield "."


def _entries(board: Board, cited: Bibliography) -> Words:
    entries = _in_order(board)
    yield " They were" if len(entries) > 1 else " It was"
    for number, entry in enumerate(entries, start=1):
        yield " and" if 1 < number == len(entries) else "," * (number > 1)
        yield f" {entry.name}"
        records = _records(entry)
        if not records:
            yield " (a table of scores)"
            continue
        yield from cited.cite_method(records[0].method)
        if facts := list(filter(None, _facts(records))):
            yield f" ({'; '.join(facts)})"
    yield "."
    records = [record for entry in entries for record in _records(entry)]
    if any(record.method.source == "built-in" and record.method.citation for record in records):
        yield " A baseline's citation names the work that it follows, not a source of its scores."


def _facts(records: Sequence[RunRecord]) -> Iterator[str]:
    record = records[0]
    derived = record.method.source == "masks" and "parents" in record.method.details
    yield "made from other runs' predictions" if derived else _SOURCES.get(record.method.source, "")
    yield record.validation.kind if record.validation else ""
    yield "interactive" * (record.method.track == "interactive")
    if record.split and record.dataset.modalities:
        yield f"given {in_words(name.upper() for name in record.dataset.modalities)}"
    yield f"profile {record.profile}" if record.profile else ""
    if record.split and not record.validation and record.seed is not None:
        seeds = [str(seed) for seed in sorted(each.seed or 0 for each in records)]
        yield f"seed{'s' * (len(seeds) > 1)} {in_words(seeds)}"
    if (threshold := record.scoring.get("threshold")) is not None:
        yield f"thresholded at {threshold:g}"
    yield "resampled onto the reference where grids differed" * bool(record.scoring.get("resample"))
    yield "headers disregarded" * bool(record.scoring.get("trust_voxel_grid"))


def _design(board: Board) -> Words:
    trained = [e for e in _in_order(board) if e.run and e.run.record.split and not e.validation]
    if not (trained and trained[0].run and (split := trained[0].run.record.split)):
        return
    everyone = len(trained) == len(board.entries)
    who = "Each method" if everyone else f"Of these, {in_words(e.name for e in trained)}"
    folds = counted(trained[0].scores["fold"].nunique(), "fold")
    yield f" {who} ran on the split {without_folders(split.name)}, of {folds}, and each case was"
    yield " predicted in the fold that held it out."
    if split.cross_study:
        yield " No fold was tested on a study that it trained on."


def _metrics(board: Board, cited: Bibliography) -> Words:
    known = max(board.entries, key=lambda entry: (entry.checked, entry.scoring is not None))
    convention = known.convention or board.matrices[0].convention
    if convention not in OF_CONVENTIONS:
        yield " The scores came as tables, which do not record how the metrics were defined."
    else:
        follows, work = OF_CONVENTIONS[convention]
        task = (known.scoring or {}).get("task")
        yield f" Scores follow lesionbench's convention {convention}"
        yield f"{f' for the task {task}' * bool(task)}, after {follows}"
        yield from [cited.cite(work)] if work else ()
        yield "."
        if known.scoring is None:
            yield " The options of the scoring are not on record."
        else:
            yield from _definitions(board, known, convention)
    failed = zip(board.matrices[0].names, failed_anywhere(board.matrices).sum(axis=1), strict=True)
    counts = [f"{counted(int(count), 'case')} of {name}" for name, count in failed if count]
    if counts:
        yield " No case was dropped: a missing or unusable prediction got the worst value,"
        yield f" as happened in {in_words(counts)}."
    else:
        yield " No case was dropped, and no prediction was missing or unusable."


def _definitions(board: Board, known: Entry, convention: str) -> Words:
    options = ScoringOptions.from_record(convention, board.metrics, known.scoring or {})
    dataset = known.run.record.dataset if known.run else None
    labels = options.regions or {
        **options.definitions.regions,
        **{name: tuple(own) for name, own in (dataset.regions if dataset else {}).items()},
    }
    regions = {matrix.region: labels.get(matrix.region, ()) for matrix in board.matrices}
    if set(regions) != {DEFAULT_REGION}:
        named = (
            f"{name} (label{'s' * (len(own) > 1)} {', '.join(map(str, own))})" if own else name
            for name, own in regions.items()
        )
        yield f" We scored {in_words(named)}."
    if absent := sorted(set(known.scores["region"]) - set(regions)):
        yield f" No reference or prediction had {in_words(absent)}."
    if dataset and dataset.ignore:
        yield f" Reference voxels labelled {in_words(map(str, dataset.ignore))} were ignored."
    yield from (f" {sentence}" for sentence in metric_sentences(options, board.metrics, regions))


def _statistics(board: Board, cited: Bibliography) -> Words:
    matrix, several = board.matrices[0], len(board.entries) > 1
    if matrix.n_subjects < matrix.n_cases:
        yield " A subject's scans were averaged, so that each subject counts once."
    if matrix.n_subjects < FEWEST_FOR_INTERVAL:
        yield " We report means over subjects, who were too few for intervals."
    else:
        yield " We report means over subjects with 95% t intervals, cut to the metric's range."
    if several:
        yield " Methods were compared by the two-sided Wilcoxon signed-rank test"
        yield cited.cite(WILCOXON)
        yield ", with Holm's correction"
        yield cited.cite(HOLM)
        yield f" over all pairs of methods within each metric and region, at a level of {ALPHA}."
        yield " Nothing was corrected across metrics or regions."
    if matrix.seeds:
        yield (
            " Where a method has several seeds, each case's scores were averaged over them, and "
            "the variance between trainings was added to that of the mean, with Satterthwaite's "
            "degrees of freedom."
        )
        yield " A difference then also had to pass a t test with that variance." * several
    elif any(entry.run and entry.run.record.split for entry in board.entries):
        yield " Intervals and tests take the trained models as fixed."
    if several:
        yield f" {ranked_by(board)}"
        if board.ranking.scheme == "significant-wins":
            yield " Those wins are by one-sided Wilcoxon tests without correction."
        if matrix.convention == "isles15" and board.ranking.scheme == "rank-then-mean":
            yield " A case with a Dice of 0 ranked last." * ("dice" in board.metrics)
        if resamples := board.ranking.resamples:
            drawn = "subjects and seeds" if matrix.seeds else "subjects"
            yield f" The ranks' intervals come from {resamples:,} bootstrap resamples of {drawn}."


def _groups(groupings: Sequence[str], cited: Bibliography) -> Words:
    if not groupings:
        return
    yield f" Cases were grouped by {in_words(groupings)}, and each method's groups were compared"
    yield " by the Kruskal–Wallis test where they were large enough, with Holm's correction over"
    yield " the methods."
    if "tertile" in groupings:
        yield " Tertiles are thirds of the cases by reference volume."
    if "size" in groupings:
        yield f" A small reference spans less than {' × '.join(map(str, SMALL_LESION_MM))} mm"
        yield cited.cite(XUE)
        yield "."


def _software(board: Board) -> Words:
    records = [record for entry in board.entries for record in _records(entry)]
    found = {
        title: sorted({record.versions[name] for record in records if name in record.versions})
        for name, title in _SOFTWARE.items()
    }
    if used := [f"{title} {' or '.join(own)}" for title, own in found.items() if own]:
        yield f" The runs record {in_words(used)}."
    yield f" The statistics are from lesionbench {version('lesionbench')}."
