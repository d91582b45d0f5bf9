"""Everything that can be refused before any training starts."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from ...datasets.case_faults import fatal_faults
from ...datasets.dataset import Case, Dataset, Problem, first_of
from ...datasets.fingerprint import dataset_fingerprint, for_each, mask_facts
from ...datasets.images.alignment import same_grid
from ...datasets.images.image_files import ImageFile
from ...datasets.splits.making import Split
from ...errors import InputError, listing, nearest
from ...storage.files import missing_file
from ..methods.runnable import RunnableMethod
from ..scoring.cases import BROKEN_REFERENCE, score_case
from ..scoring.options import ScoringOptions
from ..scoring.regions import OLDER_BRATS_IN_A_SPEC


def unmet_need(method: RunnableMethod, dataset: Dataset, split: Split) -> str | None:
    """What the method needs and this data set lacks, as the rest of a sentence that names it."""
    for need in method.needs.modalities:
        options = need.split("|")
        if not set(options) & set(dataset.modalities):
            return (
                f"needs {' or '.join(options)} in every case, but {dataset.name} offers "
                f"{listing(dataset.modalities)} (nearest: "
                f"'{nearest(options[0], dataset.modalities)}'). Choose another method or data set."
            )
    if method.needs.earlier_visits and max(Counter(c.subject for c in dataset.cases).values()) < 2:
        return (
            f"needs earlier visits, but every subject of {dataset.name} has one scan. "
            "Give the visits of one person the same `subject`."
        )
    for fold in split.folds if method.needs.controls else ():
        trained = set(fold.train)
        if all(mask_facts(case).voxels for case in dataset.cases if case.id in trained):
            return (
                f"needs lesion-free controls, and fold {fold.name} trains on none. "
                "Add cases with empty masks."
            )
    return None


def check_inputs(dataset: Dataset) -> None:
    """The data set has images to segment, its files are there, and its masks lie on its scans."""
    if not dataset.modalities:
        raise InputError(
            f"{dataset.name} has no modality that every case has, so there is nothing to "
            f"segment. Run `bench data check` on it."
        )
    for case in dataset.cases:
        for path in files_of(case, dataset):
            if not path.is_file():
                raise InputError(f"Case {case.id}: {missing_file(path)}")
    found = for_each(lambda case: fatal_faults(case, dataset.modalities), dataset.cases)
    faults = [
        f"Case {case.id}: {fault}"
        for case, own in zip(dataset.cases, found, strict=True)
        for fault in own
    ]
    if faults:
        raise InputError(first_of(faults))


def files_of(case: Case, dataset: Dataset) -> tuple[Path, ...]:
    """Those that a run reads."""
    return (*case.masks, *(case.images[key].path for key in dataset.modalities))


def check_folds(method: RunnableMethod, dataset: Dataset, split: Split) -> None:
    """The split fits the data set, and no fold would test what it has seen."""
    if split.dataset_fingerprint != dataset_fingerprint(dataset):
        raise InputError(
            f"The split belongs to another data set than {dataset.name}. Make it again."
        )
    cases = dataset.by_id
    tested = Counter(case for fold in split.folds for case in fold.test)
    if repeated := [case for case, count in tested.items() if count > 1]:
        raise InputError(f"The split tests {listing(repeated)} more than once. Test each once.")
    for fold in split.folds:
        if unknown := [case for case in (*fold.train, *fold.test) if case not in cases]:
            raise InputError(f"Fold {fold.name} names {listing(unknown)}, not in {dataset.name}.")
        trained = {cases[case].subject for case in fold.train}
        if leaked := sorted(trained & {cases[case].subject for case in fold.test}):
            raise InputError(
                f"Fold {fold.name} has subjects on both sides: {listing(leaked)}. "
                "Keep each subject's scans together."
            )
        seen = training_digests(dataset, fold.train) if method.trains else ()
        refuse_seen_cases(dataset, fold.test, {*seen, *method.trained_on})


def check_references(dataset: Dataset, options: ScoringOptions) -> None:
    """Every reference can be scored against, so that none counts as the method's failure."""
    for problem in broken_references(dataset.cases, dataset, options):
        raise InputError(f"Case {problem.cases[0]}: {problem.message}")


def broken_references(
    cases: Iterable[Case], dataset: Dataset, options: ScoringOptions
) -> Iterator[Problem]:
    scheme = options.scheme(dataset)
    for case in cases:
        row = score_case(None, case, dataset, options)[0]
        if row.failure == BROKEN_REFERENCE:
            yield Problem("unscorable", (case.id,), row.message)
        elif scheme.misreads_older_brats(mask_facts(case).voxels, str(case.masks[0])):
            yield Problem("unscorable", (case.id,), f"{case.masks[0]} {OLDER_BRATS_IN_A_SPEC}")


def training_digests(dataset: Dataset, case_ids: Iterable[str]) -> list[str]:
    """Hashes that identify these cases' images."""
    return sorted({file.digest() for file in _images_of(dataset, case_ids)})


def training_scans(dataset: Dataset, case_ids: Iterable[str]) -> list[str]:
    """Hashes of their voxels alone."""
    return sorted({file.scan_digest() for file in _images_of(dataset, case_ids)} - {""})


def _images_of(dataset: Dataset, case_ids: Iterable[str]) -> Iterator[ImageFile]:
    cases = dataset.by_id
    return (cases[case].images[modality] for case in case_ids for modality in dataset.modalities)


def _was_seen(file: ImageFile, seen: Collection[str]) -> bool:
    if file.digest() not in seen and file.scan_digest() not in seen:
        return False
    # Blank images stand in for absent modalities in some data sets, and identify nobody.
    data = file.read().data
    return bool(data.min() != data.max())


def refuse_seen_cases(dataset: Dataset, case_ids: Iterable[str], seen: Collection[str]) -> None:
    cases = dataset.by_id
    repeated = [
        case
        for case in case_ids
        if seen and any(_was_seen(cases[case].images[key], seen) for key in dataset.modalities)
    ]
    if repeated:
        raise InputError(
            f"The model is trained on the images of {listing(repeated)}, so it cannot be scored "
            "on them. Test on other cases, or run `bench data check` to find duplicates."
        )


def grid_modality(dataset: Dataset) -> str | None:
    """The first modality that lies on the reference's grid in every case."""
    for modality in dataset.modalities:
        if all(same_grid(case.images[modality].grid(), case.grid()) for case in dataset.cases):
            return modality
    return None
