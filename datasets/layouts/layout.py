"""What a layout declares, and how its patterns turn a list of files into cases."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import takewhile

from ...errors import listing
from ..dataset import Case, Dataset, MaskRule, Problem, gather
from ..images.folders import Listing
from ..images.image_files import ImageFile
from ..modalities import known_modality
from .case_tables import with_metadata, with_recorded_sites
from .passed_over import left_out, with_passed_over
from .sites import SiteTable, with_sites

STRUCTURAL = ("t1", "t1c", "t2", "flair")
_RATER = "mask of rater "


@dataclass
class _Files:
    """Those of one case, by role (`mask`, a rater or a modality), then by pattern's rank."""

    parts: Mapping[str, str]
    roles: dict[str, dict[int, list[str]]] = field(default_factory=dict)

    def best(self, role: str) -> list[str]:
        """The shortest path first: of several masks, that of the main lesion."""
        ranked = self.roles.get(role)
        return sorted(ranked[min(ranked)], key=len) if ranked else []

    @property
    def raters(self) -> list[str]:
        return sorted(role for role in self.roles if role.startswith(_RATER))


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A data set whose file names say everything.

    Patterns match the end of a path without its extension, in any letter case; where two match
    files of one case, the earlier wins. Their named groups fill `case`, `subject` and `study`.
    An image's pattern has the group `modality`. A group `home` tells apart equal ids in different
    folders, as in a training and a test set.
    """

    name: str
    marker: str
    """Lower-case text in some path: a quick way to pass over other data sets."""
    images: tuple[str, ...]
    masks: tuple[str, ...]
    raters: str = ""
    """A pattern for the masks of further raters, with the group `rater`."""
    is_consensus: bool = False
    modalities: tuple[str, ...]
    spellings: Mapping[str, str] = field(default_factory=dict)
    """The data set's own names of modalities, in lower case."""
    case: str = "{case}"
    subject: str = "{case}"
    study: str = ""
    metadata: tuple[str, ...] = ()
    """Groups that are kept with each case."""
    sites: SiteTable | None = None
    subject_table: str = ""
    """How the path of a table with a row per subject ends, in lower case and without extension."""
    incomplete: tuple[str, ...] = ()
    """Cases that are published without their images."""
    telltale: tuple[str, ...] = ()
    """Modalities that tell this layout from another with the same names."""
    spare: str = ""
    """A pattern for the other volumes of the download, which need no remark."""
    several_masks: bool = False
    least_masks: int = 1
    mask_rule: MaskRule = field(default_factory=MaskRule)
    labels: Mapping[str, int] = field(default_factory=lambda: {"lesion": 1})
    regions: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    ignore: tuple[int, ...] = ()
    unaligned: tuple[str, ...] = ()
    citation: str = ""
    note: str = ""

    def read(self, folder: Listing) -> Dataset | None:
        """None if the folder has no image of this layout; no cases if it has no mask."""
        if self.marker not in folder.lower_case_names:
            return None
        found = self._find(folder)
        seen = {role for files in found for role in files.roles} & set(self.modalities)
        if not seen or not seen.issuperset(self.telltale):
            return None
        imageless = {
            case: files
            for files in found
            if (case := self._fill(self.case, files)) in self.incomplete
            and not seen.issubset(files.roles)
        }
        labelled = [f for f in found if "mask" in f.roles and f not in imageless.values()]
        unlabelled = [self._fill(self.case, files) for files in found if "mask" not in files.roles]
        cases = [self._case(folder, files) for files in labelled]
        cases, notes = with_metadata(cases, folder, self.subject_table)
        notes += [self.note] if self.note else []
        if imageless:
            notes.append(f"Cases published without images are left out: {listing(imageless)}.")
        if unlabelled:
            notes.append(left_out(unlabelled))
        if absent := [modality for modality in self.modalities if modality not in seen]:
            notes.append(f"No case has {listing(absent)}, which {self.name} is published with.")
        hints: list[str] = []
        if self.sites:
            cases, remarks, hints = with_sites(cases, folder, self.sites)
            notes += remarks
        else:
            cases = with_recorded_sites(cases)
        problems = [fault for files in labelled for fault in self._faults(folder, files, seen)]
        if unlabelled:
            problems += self._lost_masks(folder, found)
        dataset = gather(
            folder.root.name,
            cases,
            labels=self.labels,
            regions=self.regions,
            ignore=self.ignore,
            citation=self.citation,
            layout=self.name,
            unaligned=self.unaligned,
            notes=tuple(notes),
            hints=tuple(hints),
            problems=problems,
        )
        return with_passed_over(dataset, folder, self._unused(folder, found))

    def _unused(self, folder: Listing, found: list[_Files]) -> Iterator[str]:
        known = {path for files in found for role in files.roles for path in files.best(role)}
        spare = re.compile(f"(?:{self.spare})$", re.IGNORECASE)
        for stem, path in folder.volumes.items():
            if path not in known and not (self.spare and spare.search(f"/{stem}")):
                yield path

    def _find(self, folder: Listing) -> list[_Files]:
        texts = filter(None, (*self.masks, *self.images, self.raters))
        patterns = [re.compile(f"(?:{text})$", re.IGNORECASE) for text in texts]
        blank = {group: "" for pattern in patterns for group in pattern.groupindex}
        found: dict[tuple[str, str], _Files] = {}
        # The folder may be part of the download, such as one site, whose name is then needed.
        above = "/" + "/".join(folder.root.parts[-2:]) + "/"
        for stem, path in folder.volumes.items():
            for rank, pattern in enumerate(patterns):
                if not (match := pattern.search(above + stem)):
                    continue
                parts = blank | match.groupdict("")
                if role := self._role(parts):
                    key = (parts.get("home", ""), self.case.format_map(parts))
                    files = found.setdefault(key, _Files(parts))
                    files.roles.setdefault(role, {}).setdefault(rank, []).append(path)
                break
        return list(found.values())

    def _role(self, parts: Mapping[str, str]) -> str | None:
        if spelt := parts["modality"]:
            modality = self.spellings.get(spelt.lower()) or known_modality(spelt)
            return modality if modality in self.modalities else None
        return _RATER + parts["rater"] if parts.get("rater") else "mask"

    @staticmethod
    def _fill(template: str, files: _Files) -> str:
        """A group in capitals, such as `{SITE}`, gives its text in capitals."""
        capitals = {name.upper(): text.upper() for name, text in files.parts.items()}
        return template.format_map({**files.parts, **capitals}).strip("_")

    def _case(self, folder: Listing, files: _Files) -> Case:
        return Case(
            id=self._fill(self.case, files),
            subject=self._fill(self.subject, files),
            study=self._fill(self.study, files),
            images={
                modality: ImageFile(folder.root / paths[0])
                for modality in self.modalities
                if (paths := files.best(modality))
            },
            masks=tuple(folder.root / path for path in files.best("mask")),
            metadata={name: files.parts[name] for name in self.metadata if files.parts.get(name)},
            mask_rule=self.mask_rule,
            raters={
                f"rater{role.removeprefix(_RATER)}": folder.root / files.best(role)[0]
                for role in files.raters
            },
            is_consensus=self.is_consensus,
        )

    def _faults(self, folder: Listing, files: _Files, seen: set[str]) -> Iterator[Problem]:
        case = self.case.format_map(files.parts).strip("_")
        if len(masks := files.best("mask")) < self.least_masks:
            message = (
                f"The reference of {case} is made of {self.least_masks} files, and only "
                f"{listing(masks)} is there, so it lacks a label. Restore the other file."
            )
            yield Problem("missing-file", (case,), message)
        for role in ("mask", *files.raters, *self.modalities):
            paths = files.best(role)
            is_union = role == "mask" and self.several_masks and len(_folders(paths)) == 1
            if len(paths) > 1 and not is_union:
                message = (
                    f"{folder.root} has {len(paths)} files for the {role} of {case}: "
                    f"{listing(paths)}. Give the folder of one copy, or remove the others."
                )
                yield Problem("repeated-id", (case,), message)
            elif not paths and role in seen:
                message = (
                    f"{folder.root.name} has no {role} image for {case}, so no method gets {role}. "
                    "Restore the file, or remove the case."
                )
                yield Problem("missing-file", (case,), message)

    def _lost_masks(self, folder: Listing, found: list[_Files]) -> Iterator[Problem]:
        """A test set comes without masks, but in a folder of its own."""

        def part(files: _Files) -> tuple[str, ...]:
            """The folders above those of the case and its subject."""
            path = files.best(min(files.roles.keys() - {"mask"}, default="mask"))[0]
            own = set(files.parts.values())
            return tuple(takewhile(lambda name: name not in own, path.split("/")[:-1]))

        labelled = {part(files) for files in found if "mask" in files.roles}
        for files in found:
            if "mask" not in files.roles and part(files) in labelled:
                case = self._fill(self.case, files)
                message = (
                    f"{folder.root.name} has images but no mask for {case}, so it is left out. "
                    "Restore the mask if the case is not from a test set."
                )
                yield Problem("missing-file", (case,), message, "warning")


def _folders(paths: list[str]) -> set[str]:
    return {path.rpartition("/")[0] for path in paths}
