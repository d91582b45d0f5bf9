"""The table of subjects: their groups, covariates and connectomes."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ....benchmark.progress import Progress
from ....datasets.images.volume import Array
from ....errors import InputError, listing
from ....storage.numbers import decimal_marks, number
from ....storage.tables import Table
from ..sources import at_row, file_in, one_spelling
from .matrices import Connectome, read_matrix
from .streamlines import count_streamlines, read_regions

REQUIRED = ("subject", "group")
_FEWEST_PER_GROUP = 3


@dataclass(frozen=True, eq=False)
class Sample:
    """One tracker's N subjects. Every connectome has the same regions in the same order."""

    tracker: str
    groups: Array
    covariates: Array
    """(N, C): age and sex, as far as the table gives them."""
    connectomes: list[Connectome]


def read_samples(table: Table, progress: Progress) -> list[Sample]:
    trackers = np.array(one_spelling(table, "tracker", "unnamed"))
    groups = np.array(one_spelling(table, "group"))
    _check_rows(table, trackers.tolist(), groups.tolist())
    covariates = _covariates(table)
    connectomes = []
    for index in progress.track(range(len(table.rows)), "connectomes"):
        with at_row(table, index):
            connectomes.append(_connectome(table, table.rows[index]))
    samples = []
    for tracker in dict.fromkeys(trackers.tolist()):
        rows = np.flatnonzero(trackers == tracker).tolist()
        matched = _with_same_regions(table, {index: connectomes[index] for index in rows})
        samples.append(Sample(tracker, groups[rows], covariates[rows], matched))
    return samples


def _check_rows(table: Table, trackers: list[str], groups: list[str]) -> None:
    names = sorted(set(groups))
    if len(names) != 2:
        raise InputError(f"{table.path} has the groups {listing(names)}. Give exactly two.")
    group_of: dict[str, str] = {}
    lines: dict[tuple[str, object], int] = {}
    for index, subject in enumerate(one_spelling(table, "subject")):
        row, line = table.rows[index], table.lines[index]
        with at_row(table, index):
            if group_of.setdefault(subject, groups[index]) != groups[index]:
                raise InputError(f"{subject} is in both groups. Correct one row.")
            if bool(row.get("matrix")) == bool(row.get("streamlines")):
                raise InputError("give a file under either 'matrix' or 'streamlines'.")
            if row.get("streamlines") and not row.get("parcellation"):
                raise InputError("streamlines need a label image under 'parcellation'. Add it.")
            # A subject or a file given twice would be on both sides of a fold.
            for item in (
                subject,
                file_in(table, row.get("matrix") or row["streamlines"]).resolve(),
            ):
                if (first := lines.setdefault((trackers[index], item), line)) != line:
                    raise InputError(
                        f"{item} is on line {first} too. Give one row and one file for each "
                        "subject and tracker."
                    )
    sizes = Counter(zip(trackers, groups, strict=True))
    for tracker, group in ((tracker, group) for tracker in trackers for group in names):
        if sizes[tracker, group] < _FEWEST_PER_GROUP:
            raise InputError(
                f"{table.path}: tracker '{tracker}' has {sizes[tracker, group]} subjects in group "
                f"'{group}'. Give at least {_FEWEST_PER_GROUP}."
            )


def _covariates(table: Table) -> Array:
    columns = []
    if any(ages := [row.get("age", "") for row in table.rows]):
        marks, years = decimal_marks(ages), []
        for index, age in enumerate(ages):
            with at_row(table, index):
                try:
                    years.append(number(age, marks))
                except InputError as error:
                    raise InputError(f"the age '{age}' is no number. Give years.") from error
                if not np.isfinite(years[-1]):
                    raise InputError("the age is missing. Fill it in, or remove the column.")
        columns.append(years)
    typed = [row.get("sex", "").casefold() for row in table.rows]
    if any(sexes := ["" if sex in ("na", "n/a", "nan") else sex[:1] for sex in typed]):
        if "" in sexes:
            with at_row(table, sexes.index("")):
                raise InputError("the sex is missing. Fill it in, or remove the column.")
        columns += [[float(sex == level) for sex in sexes] for level in sorted(set(sexes))[1:]]
    return np.reshape(columns, (-1, len(table.rows))).T


def _connectome(table: Table, row: dict[str, str]) -> Connectome:
    parcellation = file_in(table, row["parcellation"]) if row.get("parcellation") else None
    if parcellation and row.get("streamlines"):
        return count_streamlines(file_in(table, row["streamlines"]), parcellation)
    names, counts = read_matrix(file_in(table, row["matrix"]))
    numbers = np.arange(1, len(counts) + 1)
    volumes_ml = None
    if parcellation:
        _, labels, sizes = read_regions(parcellation)
        if len(labels) == len(counts):
            numbers = labels
        elif labels[-1] != len(counts):
            raise InputError(
                f"{row['matrix']} has {len(counts)} regions and {parcellation} has {len(labels)}. "
                "Give the parcellation that the matrix was made with."
            )
        volumes_ml = np.zeros(len(counts))
        volumes_ml[np.searchsorted(numbers, labels)] = sizes
    return Connectome(tuple(names or map(str, numbers)), counts, np.tril(counts).sum(), volumes_ml)


def _with_same_regions(table: Table, connectomes: dict[int, Connectome]) -> list[Connectome]:
    """A region that a subject's parcellation lacks gets no streamlines. Matrices must agree."""
    regions = list(dict.fromkeys(name for each in connectomes.values() for name in each.regions))
    if all(name.isdecimal() for name in regions):
        regions.sort(key=int)
    matched = []
    for index, connectome in connectomes.items():
        lacking = [name for name in regions if name not in connectome.regions]
        with at_row(table, index):
            if lacking and (table.rows[index].get("matrix") or 2 * len(lacking) >= len(regions)):
                raise InputError(
                    f"other subjects have regions that this one lacks: {listing(lacking)}. "
                    "Use one parcellation scheme for all."
                )
        places = [regions.index(name) for name in connectome.regions]
        counts, volumes_ml = np.zeros((len(regions), len(regions))), None
        counts[np.ix_(places, places)] = connectome.counts
        if connectome.volumes_ml is not None:
            volumes_ml = np.bincount(places, connectome.volumes_ml, len(regions))
        matched.append(
            replace(connectome, regions=tuple(regions), counts=counts, volumes_ml=volumes_ml)
        )
    return matched
