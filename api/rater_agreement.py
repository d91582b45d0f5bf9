"""`bench data raters`: how well the raters of a data set agree."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..benchmark.progress import Progress
from ..benchmark.results.remarks import case_remarks, refuse_known_wrong
from ..benchmark.results.rows import CaseScore
from ..benchmark.scoring.options import ScoringOptions
from ..benchmark.scoring.raters import CONSENSUS, REFERENCE, RULES, Pair, RatedCase, score_raters
from ..benchmark.scoring.regions import PER_LABEL, RegionsLike
from ..benchmark.scoring.scores import Scores
from ..datasets.dataset import Case, Dataset
from ..datasets.fingerprint import dataset_fingerprint, for_each
from ..datasets.images.image_files import ImageFile
from ..datasets.images.volume_io import write_volume
from ..datasets.loading import SPEC_NAME, Sources, load_dataset
from ..datasets.manifest import write_manifest
from ..datasets.masks.raters import FIRST_RATER, by_rater
from ..datasets.selection import CaseList, Where
from ..datasets.spec import write_spec
from ..errors import InputError, listing, unknown_choice
from ..storage.files import atomic_folder, safe_name
from ..storage.tables import write_table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class RaterAgreement:
    """`scores[rater, against]` has one rater's masks scored as predictions.

    `against` is another rater, `consensus`, or `reference` where that is a given consensus. Each
    pair is there in both orders, on the cases that both drew, so that a method can be held against
    the same masks as a rater.
    """

    dataset: Dataset
    by: str
    raters: tuple[str, ...]
    options: ScoringOptions
    scores: Mapping[Pair, Scores]
    remarks: list[str]

    def __repr__(self) -> str:
        return f"RaterAgreement({self.dataset.name}: {listing(self.raters)}; {self.by})"

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"rater": rater, "against": against, **row.columns()}
            for (rater, against), scores in self.scores.items()
            for row in scores.rows
        ]

    def to_frame(self) -> "pd.DataFrame":
        """The columns `rater` and `against`, and then those of `scores.csv`."""
        import pandas as pd

        return pd.DataFrame(self._records())

    def document(self) -> dict[str, Any]:
        """What `bench data raters --json` prints."""
        return {
            "dataset": self.dataset.name,
            "synthetic": self.dataset.synthetic,
            "dataset_fingerprint": dataset_fingerprint(self.dataset),
            "by": self.by,
            "raters": self.raters,
            "convention": self.options.convention,
            "metrics": self.options.metrics,
            "scoring": self.options.recorded(),
            "pairs": [
                {"rater": rater, "against": against, "summary": scores.summary}
                for (rater, against), scores in self.scores.items()
            ],
            "cases": self._records(),
            "remarks": self.remarks,
        }


def rater_agreement(
    dataset: Sources | Dataset,
    *,
    by: str = "vote",
    metrics: str | Iterable[str] | None = None,
    convention: str | None = None,
    regions: RegionsLike | None = None,
    tolerance_mm: float = 1.0,
    where: Where | None = None,
    cases: CaseList | None = None,
    csv: str | Path | None = None,
    out: str | Path | None = None,
    progress: bool = True,
) -> RaterAgreement:
    """Score raters against each other and their consensus, as `bench data raters` does.

    The raters are a manifest's columns `mask_<rater>`, and `mask` unless it is a consensus.

    Args:
        dataset: A `Dataset`, or what `load_dataset` takes.
        by: How the consensus is made: `vote` or `staple`.
        metrics: As for `score`.
        convention: As for `score`.
        regions: As for `score`. They change what is scored, and how labels are combined.
        tolerance_mm: For `surface_dice`.
        where: Keep the cases with these values, as in `load_dataset`.
        cases: Keep these cases, as in `load_dataset`.
        csv: A table to write, with a row per pair, case and region.
        out: A new or empty folder, in which to write the data set with the consensus as reference.
        progress: Whether to show progress on stderr.

    Examples:
        >>> from pathlib import Path
        >>> from lesionbench import load_dataset, rater_agreement
        >>> mask = load_dataset("demo")[0].masks[0]
        >>> _ = Path("rated.csv").write_text(f"case,mask_a,mask_b,mask\\n1,{mask},{mask},{mask}")
        >>> rater_agreement("rated.csv", progress=False).scores["a", "b"]["dice"]
        1.0
    """
    if (by := by.strip().lower()) not in RULES:
        raise unknown_choice("consensus", by, RULES)
    loaded = load_dataset(dataset, where=where, cases=cases)
    raters = _raters_of(loaded)
    if regions == PER_LABEL:
        regions = _region_per_label(loaded)
    options = ScoringOptions.for_dataset(
        loaded, metrics, convention, regions=regions, tolerance_mm=tolerance_mm
    )
    table, folder = (Path(path).expanduser().resolve() if path else None for path in (csv, out))
    _check_destinations(table, folder)
    rows: dict[Pair, list[CaseScore]] = {}
    with atomic_folder(folder) if folder else nullcontext() as staging:

        def work(case: Case) -> tuple[Mapping[Pair, list[CaseScore]], Case]:
            rated = score_raters(case, loaded, options, by)
            return rated.rows, _written(case, rated, staging) if staging else case

        steps = Progress(quiet=not progress).track(loaded.cases, "Comparing raters")
        written = []
        for _, (found, case) in zip(steps, for_each(work, loaded.cases), strict=True):
            written.append(case)
            for pair, own in found.items():
                rows.setdefault(pair, []).extend(own)
        order = [*raters, CONSENSUS, REFERENCE]
        pairs = sorted(rows, key=lambda pair: (order.index(pair[1]), order.index(pair[0])))
        scores = {pair: Scores(tuple(rows[pair]), options) for pair in pairs}
        said = ((row.case, row.message) for own in rows.values() for row in own)
        remarks = [*loaded.notes, *_design_remarks(loaded, by), *case_remarks(said)]
        if table or staging:
            refuse_known_wrong(remarks)
        if staging:
            write_manifest(staging / "manifest.csv", written)
            described = replace(loaded, name=f"{loaded.name}-{by}", cases=tuple(written))
            write_spec(staging / SPEC_NAME, described)
    agreement = RaterAgreement(loaded, by, raters, options, scores, remarks)
    if table:
        records = agreement._records()
        header = list(dict.fromkeys(column for record in records for column in record))
        write_table(table, header, ([record.get(key) for key in header] for record in records))
    return agreement


def _raters_of(dataset: Dataset) -> tuple[str, ...]:
    if not any(len(by_rater(case)) + case.is_consensus > 1 for case in dataset.cases):
        raise InputError(
            f"No case of {dataset.name} has two masks to compare. In its manifest, list each "
            "further rater's in a column mask_<rater>, such as mask_b."
        )
    named = ({*case.raters} - ({FIRST_RATER} if case.is_consensus else set()) for case in dataset)
    if taken := sorted({FIRST_RATER, CONSENSUS, REFERENCE} & set().union(*named)):
        raise InputError(
            f"A rater cannot be called '{taken[0]}'. Rename the column mask_{taken[0]}. If it "
            "holds a consensus, call it `mask`, and set `consensus = true` in a dataset.toml."
        )
    return tuple(dict.fromkeys(rater for case in dataset.cases for rater in by_rater(case)))


def _region_per_label(dataset: Dataset) -> dict[str, tuple[int, ...]]:
    from ..benchmark.scoring.batches import region_per_label

    drawn = tuple(own for case in dataset.cases for own in (case, *by_rater(case).values()))
    return region_per_label({}, replace(dataset, cases=drawn), None, {})


def _check_destinations(table: Path | None, folder: Path | None) -> None:
    if folder and folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Choose another --out.")
    if table is None:
        return
    if table.is_dir() or table.suffix.lower() not in (".csv", ".tsv"):
        raise InputError(f"Cannot write a table to {table}. Give a file name ending in .csv.")
    is_earlier = table.is_file() and table.read_bytes()[:13] in (
        b"rater,against",
        b"rater\tagainst",
    )
    if (table.exists() and not is_earlier) or (folder and table == folder / "manifest.csv"):
        raise InputError(f"{table} is taken by another table. Give --csv another name.")


def _design_remarks(dataset: Dataset, by: str) -> Iterator[str]:
    counts = {case.id: len(by_rater(case)) for case in dataset.cases}
    if any(count > 1 for count in counts.values()):
        yield "Each rater is part of the consensus, which flatters the agreement with it."
    if few := [case for case, count in counts.items() if count < 2]:
        yield (
            f"Cases with fewer than two raters ({len(few)}) have no pair of raters, and their one "
            f"mask stands as the consensus: {listing(few)}."
        )
    if by == "vote" and any(count and count % 2 == 0 for count in counts.values()):
        yield "A tied vote is background, so the vote of two raters is what both drew."
    if len({tuple(by_rater(case)) for case in dataset.cases if counts[case.id] > 1}) > 1:
        yield "Not every rater drew every case, so the pairs' means are over different cases."


def _written(case: Case, rated: RatedCase, folder: Path) -> Case:
    """The case with its masks in `folder`. Scans stay where they are, unless they share a file."""
    name = f"{safe_name(case.id)}.nii.gz"
    raters = {rater: folder / "raters" / safe_name(rater) / name for rater in rated.masks}
    for rater, path in raters.items():
        write_volume(path, rated.masks[rater])
    write_volume(consensus := folder / CONSENSUS / name, rated.consensus)
    images = dict(case.images)
    for modality, image in case.images.items():
        if image.channel is not None:
            images[modality] = ImageFile(folder / "scans" / safe_name(modality) / name)
            write_volume(images[modality].path, image.read())
    return replace(case, images=images, masks=(consensus,), raters=raters, is_consensus=True)
