"""For a folder in no known layout: what it holds, and a manifest to start from."""

import csv
import io
import re
from collections.abc import Iterable, Mapping

from ...errors import listing
from ...storage.other_formats import other_format
from ..dataset import Case
from ..images.folders import Listing
from ..images.image_files import ImageFile
from ..manifest import RATER_PREFIX
from ..modalities import in_usual_order, known_modality

_ROWS_SHOWN = 200
_REFERENCE_WORD = re.compile(r"gt|ground|(ground)?truth|manual|consensus|ref(erence)?s?", re.I)
_MASK_WORD = re.compile(r"(lesion)?(mask|msk|seg\w*|lesion\w*|label\w*|roi)s?", re.I)
_GENERAL_WORD = re.compile(r"(image|img|scan)s?(tr)?", re.I)
_PREDICTION_WORD = re.compile(
    r"pred(s|ict\w*|mask|seg)?|prob(s|abilit\w+)?|out(put)?s?|results?|infer\w*|auto(seg|matic)?",
    re.I,
)
_RATER = re.compile(
    r"(?:[-_. ]|(?<![^/]))(rater|reader|expert|annotator|observer)"
    r"(?:[-_]|(?!s))(\d+|[a-z])(?![^-_. /])",
    re.I,
)
_TIME_POINT = re.compile(r"T\d", re.I)
_VISIT = re.compile(
    r"(?<![^_])(?:(?:ses|session)[-_][a-z0-9]+"
    r"|(?:ses|session|visit|v|tp|timepoint|time|t|run|day|week|month|year|fu)[-_]?\d+"
    r"|baseline|bl|follow_?up\d*|fu|(?:pre|post)(?:_?op)?|(?:19|20)\d\d-?[01]\d-?[0-3]\d)(?![^_])",
    re.I,
)
_PERSON = re.compile(r".*?(?<![^_])(?:sub|subj|subject|patient|pat|pt|p|case)[-_]?\d+", re.I)
_LETTER_OF_VISIT = re.compile(r"(?<=\d)[a-d]$")

Rows = dict[str, dict[str, str]]
"""Each case's files by role: `mask`, a further rater's mask, or a modality."""


def describe_folder(folder: Listing) -> str:
    if not folder.volumes:
        found = f"only {listing(folder.others, 5)}" if folder.others else "no files"
        advice = (f"{path} {how}" for path in folder.others if (how := other_format(path)))
        fix = next(advice, "Unpack any archives, and convert DICOM to NIfTI.")
        return f"It holds no NIfTI, MetaImage or NRRD volume, and {found}. {fix}"
    rows = _guess_rows(folder)
    roles = {role for row in rows.values() for role in row}
    masks = sorted({"mask", *filter(_is_mask, roles)})
    columns = [*in_usual_order(roles - {*masks}), *masks]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["case", "subject", "study", *columns])
    for case, files in list(rows.items())[:_ROWS_SHOWN]:
        paths = [files.get(role, "") for role in columns]
        writer.writerow([case, _subject(case), folder.root.name, *paths])
    rest = f"(and {len(rows) - _ROWS_SHOWN} more rows)" if len(rows) > _ROWS_SHOWN else ""
    listed = {path for row in rows.values() for path in row.values()}
    unused = [path for path in folder.volumes.values() if path not in listed]
    return (
        f"It holds {len(folder.volumes)} volumes: {listing(folder.volumes.values(), 5)}.\n"
        + f"The guess below leaves out {len(unused)}: {listing(unused, 5)}.\n" * bool(unused)
        + f"List the cases in {folder.root / 'manifest.csv'}, with the same subject for all scans "
        "of a person; `bench data init FOLDER --out MANIFEST` drafts it. "
        f"Here is a guess to start from:\n\n{text.getvalue()}{rest}"
    ).rstrip()


def guess_cases(folder: Listing) -> list[Case]:
    """A case has no mask only if no file in the folder is named as one."""

    def case(name: str, files: Mapping[str, str]) -> Case:
        paths = {role: folder.root / path for role, path in files.items()}
        raters = {role: path for role, path in paths.items() if _is_mask(role) and role != "mask"}
        return Case(
            id=name,
            subject=_subject(name),
            study=folder.root.name,
            images={role: ImageFile(path) for role, path in paths.items() if not _is_mask(role)},
            masks=(paths["mask"],) if "mask" in paths else (),
            raters={role.removeprefix(RATER_PREFIX): path for role, path in raters.items()},
        )

    return [case(name, files) for name, files in _guess_rows(folder).items()]


def _is_mask(role: str) -> bool:
    return role == "mask" or role.startswith(RATER_PREFIX)


def _guess_rows(folder: Listing) -> Rows:
    """A file's role is a word in its path, and its case is what is left of the path."""
    stems = {path: _RATER.sub("", stem) for stem, path in folder.volumes.items()}
    paths = {
        path: [re.split(r"[_. ]|-(?=[A-Za-z])", name) for name in stem.split("/")]
        for path, stem in stems.items()
    }
    words = {path: [word for name in names for word in name] for path, names in paths.items()}
    in_every_path = set.intersection(*map(set, words.values()))
    has_time_points = any(_has_time_point(names[-1]) for names in paths.values())
    rows: Rows = {}
    # Of two masks of a case, the one that calls itself the reference comes first.
    for path in sorted(
        paths, key=lambda path: not any(map(_REFERENCE_WORD.fullmatch, words[path]))
    ):
        if any(map(_PREDICTION_WORD.fullmatch, set(words[path]) - in_every_path)):
            continue
        roles = [role for word in words[path] if (role := _role(word))]
        role = "mask" if "mask" in roles else next(filter("image".__ne__, roles[::-1]), "image")
        if (role == "mask" or not roles) and (rater := _RATER.search(path)):
            role = f"{RATER_PREFIX}{rater[1]}{rater[2]}".lower()
        *folders, name = paths[path]
        name = name[:-1] if _role(name[-1]) else name
        case = _case_id([*folders, name], has_time_points)
        rows.setdefault(case, {}).setdefault(role, path)
    for files in rows.values():
        if "mask" not in files and (raters := sorted(filter(_is_mask, files))):
            files["mask"] = files[raters[0]]
    labelled = {case: files for case, files in sorted(rows.items()) if "mask" in files}
    return {case: files for case, files in labelled.items() if len(files) > 1} or labelled or rows


def _has_time_point(name: list[str]) -> bool:
    """In `P1_T2_T1`, `T2` is a visit."""
    is_t1_or_t2 = bool(_TIME_POINT.fullmatch(name[-1]))
    return is_t1_or_t2 and any(map(_TIME_POINT.fullmatch, name[:-1]))


def _case_id(names: Iterable[list[str]], has_time_points: bool) -> str:
    def is_kept(word: str) -> bool:
        return bool(word and (not _role(word) or (has_time_points and _TIME_POINT.fullmatch(word))))

    parts = ["_".join(filter(is_kept, name)) for name in names]
    # A folder's name is often repeated in those of its files.
    own = (
        part
        for index, part in enumerate(parts)
        if part and not any(f"_{part}_" in f"_{later}_" for later in parts[index + 1 :])
    )
    return "_".join(own) or "case"


def _subject(case: str) -> str:
    """The id without its visit. Merging two people costs little, and parting one person leaks."""
    rest = "_".join(filter(None, _VISIT.sub("", case).split("_")))
    person = _PERSON.match(rest)
    return person[0] if person else _LETTER_OF_VISIT.sub("", rest) or case


def _role(word: str) -> str | None:
    if _MASK_WORD.fullmatch(word) or _REFERENCE_WORD.fullmatch(word):
        return "mask"
    return "image" if _GENERAL_WORD.fullmatch(word) else known_modality(word)
