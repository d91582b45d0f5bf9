"""Reads a whole data set and lists everything that is wrong with it."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

from ..errors import InputError, listing
from .absent_files import absent_files
from .case_faults import (
    blank_image,
    grid_problems,
    is_blank,
    masks_as_images,
    overruled_header,
    rater_problems,
)
from .dataset import Case, Dataset, Problem
from .fingerprint import MaskFacts, copies, fingerprint_of, for_each, mask_facts
from .images.volume import Grid
from .images.volume_io import read_header
from .masks.raters import by_rater
from .modalities import in_usual_order

if TYPE_CHECKING:
    import pandas as pd

Track = Callable[[Collection[Case], str], Iterable[Case]]
"""Yields the cases while showing progress."""


STUDY_COLUMNS = ("study", "cases", "subjects", "median ml", "least ml", "most ml", "modalities")


@dataclass
class _Findings:
    mask: MaskFacts | None = None
    scans: dict[str, str] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)


@dataclass(frozen=True)
class StudySummary:
    """Lesion volumes are None when no mask could be read."""

    study: str
    cases: int
    subjects: int
    modalities: tuple[str, ...]
    median_ml: float | None
    smallest_ml: float | None
    largest_ml: float | None


@dataclass(frozen=True)
class Checkup:
    """What is wrong with a data set, errors first, and how much lesion its cases have."""

    dataset: Dataset
    problems: tuple[Problem, ...]
    lesion_ml: Mapping[str, float]
    """For each case whose mask can be read."""
    fingerprint: str | None

    @property
    def errors(self) -> int:
        return sum(problem.severity == "error" for problem in self.problems)

    @property
    def studies(self) -> list[StudySummary]:
        members: dict[str, list[Case]] = {study: [] for study in self.dataset.studies}
        for case in self.dataset.cases:
            members[case.study].append(case)
        return [self._summary(study, cases) for study, cases in members.items()]

    def _summary(self, study: str, cases: Sequence[Case]) -> StudySummary:
        volumes = [self.lesion_ml[case.id] for case in cases if case.id in self.lesion_ml]
        return StudySummary(
            study,
            len(cases),
            len({case.subject for case in cases}),
            in_usual_order(set.intersection(*(set(case.images) for case in cases))),
            median(volumes) if volumes else None,
            min(volumes, default=None),
            max(volumes, default=None),
        )

    def __repr__(self) -> str:
        return f"Checkup({self.dataset.name}: {len(self.dataset)} cases. {verdict(self)})"

    def _reworded(self, reword: Callable[[str], str]) -> "Checkup":
        problems = (replace(each, message=reword(each.message)) for each in self.problems)
        return replace(self, problems=tuple(problems))

    def to_frame(self) -> "pd.DataFrame":
        """A row for each problem."""
        import pandas as pd

        columns = ["severity", "kind", "cases", "message"]
        return pd.DataFrame(map(vars, self.problems), columns=columns)

    def document(self) -> dict[str, Any]:
        shown = ("name", "layout", "synthetic", "modalities", "labels", "regions", "ignore")
        return {
            **{key: getattr(self.dataset, key) for key in shown},
            "dataset_fingerprint": self.fingerprint,
            "studies": [vars(study) for study in self.studies],
            "cases": [
                {
                    "case": case.id,
                    "subject": case.subject,
                    "study": case.study,
                    "images": {modality: image.path for modality, image in case.images.items()},
                    "mask": case.masks[0],
                    "masks": case.masks,
                    "raters": case.raters,
                    "lesion_ml": self.lesion_ml.get(case.id),
                    "metadata": case.metadata,
                }
                for case in self.dataset.cases
            ],
            "problems": [vars(problem) for problem in self.problems],
            "notes": (*self.dataset.notes, *self.dataset.hints),
            "remarks": self.dataset.notes,
        }


def examine_dataset(dataset: Dataset, track: Track = lambda cases, _: cases) -> Checkup:
    """Errors come first. Hashes are kept, so a run that follows need not compute them."""
    absent = absent_files(dataset, (path for case in dataset.cases for path in case.files))
    results = for_each(lambda case: _examine(case, dataset, absent), dataset.cases)
    tracked = track(dataset.cases, "Checking cases")
    found = {case.id: findings for case, findings in zip(tracked, results, strict=True)}
    problems = [
        *dataset.problems,
        *_no_shared_modality(dataset),
        *(problem for findings in found.values() for problem in findings.problems),
        *_copied_scans({case: findings.scans for case, findings in found.items()}),
        *_confusable_names(dataset),
    ]
    masks = {case: findings.mask for case, findings in found.items() if findings.mask}
    digests = {case: mask.digest for case, mask in masks.items()}
    return Checkup(
        dataset,
        tuple(sorted(problems, key=lambda problem: problem.severity != "error")),
        {case: mask.lesion_ml(dataset.ignore) for case, mask in masks.items()},
        fingerprint_of(digests) if masks and len(masks) == len(found) else None,
    )


def _examine(case: Case, dataset: Dataset, absent: Mapping[Path, str]) -> _Findings:
    findings = _Findings()
    missing = [path for path in case.files if path in absent]
    findings.problems += [Problem("missing-file", (case.id,), absent[path]) for path in missing]
    grids: dict[str, Grid] = {}
    for modality, image in case.images.items():
        if image.path in missing:
            continue
        try:
            digest, grids[modality] = image.scan_digest(), image.grid()
            is_empty = not digest or is_blank(image)
        except (InputError, OSError) as error:
            findings.problems.append(Problem("unreadable", (case.id,), str(error)))
            continue
        if is_empty:
            is_input = modality in dataset.modalities
            findings.problems.append(blank_image(case, modality, is_input=is_input))
        else:
            findings.scans[modality] = digest
    findings.problems += masks_as_images(case, list(grids))
    findings.problems += _header_conflicts(case)
    if set(case.reference_files).isdisjoint(missing):
        try:
            findings.problems += grid_problems(case, grids, dataset)
            findings.mask = mask_facts(case)
            findings.problems += _label_problems(case, findings.mask, dataset)
            findings.problems += [*overruled_header(case), *rater_problems(case, dataset)]
        except (InputError, OSError) as error:
            findings.problems.append(Problem("unreadable", (case.id,), str(error)))
    return findings


def _label_problems(case: Case, mask: MaskFacts, dataset: Dataset) -> Iterator[Problem]:
    in_regions = (value for region in dataset.regions.values() for value in region)
    expected = {*dataset.labels.values(), *in_regions}
    unexpected = sorted(mask.voxels.keys() - expected - set(dataset.ignore))
    if expected and unexpected:
        # New labels drop a layout's regions.
        keys = "`labels` and `regions`" if dataset.regions else "`labels`"
        message = (
            f"{case.masks[0]} has the unexpected label {listing(unexpected)}; the data set has "
            f"{listing(sorted(expected))}. Correct the mask, or set {keys} in a dataset.toml."
        )
        yield Problem("unexpected-label", (case.id,), message)
    if not mask.lesion_ml(dataset.ignore):
        message = f"{case.masks[0]} is empty. It is scored as a scan without a lesion."
        yield Problem("empty-mask", (case.id,), message, "warning")


def _header_conflicts(case: Case) -> Iterator[Problem]:
    for path in case.files:
        if case.drawn_on and path in case.masks:
            continue
        # A file that cannot be read is a problem of its own.
        with suppress(InputError, OSError):
            for remark in read_header(path).remarks:
                yield Problem("header-conflict", (case.id,), f"{path} {remark}", "warning")


def _no_shared_modality(dataset: Dataset) -> Iterator[Problem]:
    """A data set without any images is sound: it serves as a reference."""
    counts = Counter(modality for case in dataset.cases for modality in case.images)
    if counts and not dataset.modalities:
        commonest = counts.most_common(1)[0][0]
        lacking = tuple(case.id for case in dataset.cases if commonest not in case.images)
        message = (
            f"No modality is in every case, so no method can run. Add the {commonest} of "
            f"{listing(lacking)}, or remove those cases."
        )
        yield Problem("no-modality", lacking, message)


def _copied_scans(scans: Mapping[str, Mapping[str, str]]) -> Iterator[Problem]:
    for ids, modalities in copies(scans).items():
        message = (
            f"{listing(ids)} have the same scan ({listing(in_usual_order(modalities))}). Folds "
            "keep them on one side, but it is scored more than once. Remove the copy."
        )
        yield Problem("duplicate-scan", ids, message)


def _confusable_names(dataset: Dataset) -> Iterator[Problem]:
    for kind in ("id", "subject", "study"):
        spellings: dict[str, dict[str, str]] = {}
        for case in dataset.cases:
            name = getattr(case, kind)
            spellings.setdefault(name.casefold(), {}).setdefault(name, case.id)
        for names in spellings.values():
            if len(names) > 1:
                message = (
                    f"The {kind} names {listing(names)} differ only in letter case, and count as "
                    "different. Spell them alike if they are one, or else rename one."
                )
                yield Problem("similar-names", tuple(names.values()), message, "warning")


def millilitres(volume: float | None) -> str:
    if volume is None:
        return "-"
    return f"{volume:.2g}" if volume < 1 else f"{volume:.1f}"


def facts(checkup: Checkup) -> dict[str, str]:
    dataset = checkup.dataset
    labels = (f"{value} {name}" for name, value in dataset.labels.items())
    regions = (f"{name} = {'+'.join(map(str, values))}" for name, values in dataset.regions.items())
    raters = dict.fromkeys(rater for case in dataset.cases for rater in by_rater(case))
    found = {
        "layout": dataset.layout,
        "cases": str(len(dataset.cases)),
        "subjects": str(len({case.subject for case in dataset.cases})),
        "modalities": ", ".join(dataset.modalities) or "none that every case has",
        "labels": ", ".join(labels) or ("" if dataset.regions else "any but 0 is lesion"),
        "regions": ", ".join(regions),
        "ignored": ", ".join(map(str, dataset.ignore)),
        "raters": ", ".join(raters) if any(case.raters for case in dataset.cases) else "",
        "convention": dataset.convention or "",
        "fingerprint": (checkup.fingerprint or "")[:12],
    }
    return {title: text for title, text in found.items() if text}


def study_rows(checkup: Checkup) -> list[tuple[str, ...]]:
    return [
        (
            study.study,
            str(study.cases),
            str(study.subjects),
            *map(millilitres, (study.median_ml, study.smallest_ml, study.largest_ml)),
            ", ".join(study.modalities),
        )
        for study in checkup.studies
    ]


def notes(checkup: Checkup) -> list[str]:
    """Without those that are listed as problems too."""
    listed = tuple(problem.message for problem in checkup.problems if not problem.cases)
    dataset = checkup.dataset
    return [note for note in (*dataset.notes, *dataset.hints) if not note.endswith(listed)]


def verdict(checkup: Checkup) -> str:
    counts = {"error": checkup.errors, "warning": len(checkup.problems) - checkup.errors}
    found = [f"{count} {noun}{'s' * (count > 1)}" for noun, count in counts.items() if count]
    return f"Found {' and '.join(found) or 'no problems'}."
