"""BIDS data sets with lesion masks among their derivatives."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePosixPath

from ...errors import listing
from ...storage.tables import read_table
from ...storage.text import read_any_json
from ..dataset import Case, Dataset, MaskRule, Problem, gather
from ..images.folders import Listing
from ..images.image_files import ImageFile
from ..modalities import MODALITIES, known_modality
from .bids_files import Annotations, BidsFile, parse
from .case_tables import with_metadata
from .passed_over import left_out, looks_like_mask, with_passed_over
from .sites import UNKNOWN_SITE, site_column

Visit = tuple[str, str, str]

_PARTS_OF_ONE_LESION = {"lesionacute", "lesionchronic"}


def read_bids(folder: Listing) -> Dataset | None:
    """A case is a visit with a lesion mask. Several data sets side by side are a study each."""
    files = [file for pair in folder.volumes.items() if (file := parse(*pair))]
    annotations = Annotations(folder)
    images = _by_visit(file for file in files if file.modality and not annotations.is_series(file))
    if not images:
        return None
    rules, notes = _lesion_masks(files, annotations)
    masks = _by_visit(file for file in files if file.path in rules)
    roots = sorted({root for root, _, _ in masks})
    people = {root: _participants(folder, root) for root in roots}
    cases = []
    taken: set[str] = set()
    problems: list[Problem] = []
    for visit, candidates in masks.items():
        root, person, _ = visit
        study = PurePosixPath(root).name if len(roots) > 1 else ""
        details = people[root].get(person, {})
        own_images = images.get(visit, [])
        runs = _by_run(_likeliest(candidates, own_images))
        for run, chosen in runs.items():
            case = Case(
                id=_case_id(study, visit, run if len(runs) > 1 else ""),
                subject=_case_id(study, (root, person, "")),
                study=study or _site(details, people[root]),
                images=_paired(folder, chosen[0], own_images),
                masks=tuple(folder.root / mask.path for mask in chosen),
                metadata=details,
                mask_rule=rules[chosen[0].path],
            )
            cases.append(case)
            taken.update(mask.path for mask in chosen)
            problems += _faults(folder, case, chosen)
    cases, remarks = with_metadata(cases, folder)
    notes += remarks
    if unlabelled := [_case_id("", visit) for visit in images if visit not in masks]:
        notes.append(left_out(unlabelled))
    dataset = gather(
        PurePosixPath(roots[0]).name if len(roots) == 1 and roots[0] else folder.root.name,
        cases,
        licence=_licence(folder, roots),
        layout="bids",
        unaligned=MODALITIES,
        notes=tuple(notes),
        problems=problems,
    )
    taken.update(file.path for file in files if file.modality)
    others = {f.path for f in files if f.path not in taken and annotations.is_other_mask(f)}
    return with_passed_over(dataset, folder, _unused_masks(folder, taken | others))


def _unused_masks(folder: Listing, known: set[str]) -> list[str]:
    """Only masks, since BIDS holds many kinds of image that are no input."""
    unused = (path for path in folder.volumes.values() if path not in known)
    return [path for path in unused if looks_like_mask(path) and "sourcedata/" not in path]


def _by_visit(files: Iterable[BidsFile]) -> dict[Visit, list[BidsFile]]:
    visits: dict[Visit, list[BidsFile]] = {}
    for file in files:
        visits.setdefault(file.visit, []).append(file)
    return visits


def _case_id(study: str, visit: Visit, run: str = "") -> str:
    _, person, session = visit
    parts = (study, f"sub-{person}", session and f"ses-{session}", run and f"run-{run}")
    return "_".join(filter(None, parts))


def _lesion_masks(
    files: Sequence[BidsFile], annotations: Annotations
) -> tuple[dict[str, MaskRule], list[str]]:
    """Masks that do not say what they show are used only if none says that it is a lesion."""
    found = {file.path: rule for file in files if (rule := annotations.lesion_rule(file))}
    if named := {path: rule for path, (rule, is_named) in found.items() if is_named}:
        return named, []
    note = (
        f"No mask is named or typed as a lesion, so those like {min(found, default='')} are taken "
        "to be lesions (of a dseg, label 7). Look at them with `bench data check --report`."
    )
    return {path: rule for path, (rule, _) in found.items()}, [note]


def _is_in_raw_space(file: BidsFile) -> bool:
    """`space-T1w` and `space-TRACE` name one of the visit's own images."""
    space = file.entities.get("space", "orig").lower()
    return space in ("orig", "native", "individual", "scanner") or bool(known_modality(space))


def _likeliest(masks: Sequence[BidsFile], images: Sequence[BidsFile]) -> list[BidsFile]:
    """The whole lesion rather than its parts, in the space of the raw images if there are any."""
    has_raw = any(map(_is_in_raw_space, images))

    def rank(mask: BidsFile) -> tuple[bool, bool, bool]:
        is_part = mask.entities.get("desc", "").lower() in _PARTS_OF_ONE_LESION
        return _is_in_raw_space(mask) != has_raw, is_part, mask.suffix == "dseg"

    best = min(map(rank, masks))
    return [mask for mask in masks if rank(mask) == best]


def _by_run(masks: Sequence[BidsFile]) -> dict[str, list[BidsFile]]:
    runs: dict[str, list[BidsFile]] = {}
    for mask in masks:
        runs.setdefault(mask.entities.get("run", ""), []).append(mask)
    return runs


def _paired(folder: Listing, mask: BidsFile, images: Sequence[BidsFile]) -> dict[str, ImageFile]:
    """For each modality, the image in the mask's space whose name is most like the mask's."""

    def space(file: BidsFile) -> str:
        return "" if _is_in_raw_space(file) else file.entities["space"]

    def rank(image: BidsFile) -> tuple[int, bool, int, str]:
        shared = len(image.entities.items() & mask.entities.items())
        return -shared, image.pipeline is not None, len(image.entities), image.path

    best: dict[str, ImageFile] = {}
    for image in sorted((image for image in images if space(image) == space(mask)), key=rank):
        if image.modality and image.modality not in best:
            best[image.modality] = ImageFile(folder.root / image.path)
    return best


def _faults(folder: Listing, case: Case, masks: Sequence[BidsFile]) -> Iterable[Problem]:
    kinds = {mask.entities.get("desc", "").lower() for mask in masks}
    if len(masks) > 1 and not (kinds == _PARTS_OF_ONE_LESION and len(masks) == len(kinds)):
        message = (
            f"{folder.root} has {len(masks)} lesion masks for {case.id}: "
            f"{listing(mask.path for mask in masks)}. Choose with a pattern such as "
            '`masks = "*rater1*"` in a dataset.toml in that folder.'
        )
        yield Problem("several-masks", (case.id,), message)
    if not case.images:
        message = (
            f"{masks[0].path} has no image of the same subject, session and space. Restore the "
            "image, or remove the mask."
        )
        yield Problem("missing-file", (case.id,), message)


def _participants(folder: Listing, root: str) -> dict[str, dict[str, str]]:
    """Each subject's row, with its site under `site`."""
    places = (folder.root / root / part / "participants.tsv" for part in ("", "rawdata"))
    path = next((place for place in places if place.is_file()), None)
    if path is None:
        return {}
    table = read_table(path, required=("participant_id",))
    column = site_column(table.header)
    return {
        row["participant_id"].removeprefix("sub-"): {
            "site" if name == column else name: cell
            for name, cell in row.items()
            if name != "participant_id" and (name == column or cell not in ("", "n/a"))
        }
        for row in table.rows
    }


def _site(details: Mapping[str, str], people: Mapping[str, Mapping[str, str]]) -> str:
    if "site" not in next(iter(people.values()), {}):
        return ""
    site = details.get("site", "")
    return UNKNOWN_SITE if site in ("", "n/a") else site


def _licence(folder: Listing, roots: Sequence[str]) -> str:
    paths = (folder.root / root / "dataset_description.json" for root in roots)
    documents = [read_any_json(path) for path in paths if path.is_file()]
    licences = {str(each.get("License") or "") for each in documents if isinstance(each, dict)}
    return "; ".join(sorted(licences - {""}))
