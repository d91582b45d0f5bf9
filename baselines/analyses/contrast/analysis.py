"""Rating modalities by how well they separate the tissues that histology defines."""

from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from ....benchmark.progress import Progress
from ....datasets.images.volume import Array
from ....errors import InputError
from ....storage.files import digest_of
from ..catalogue import CONTRAST
from ..sources import DEMO, Results, Row, open_table, refuse_overwriting
from .score import NULLS, contrast_score
from .sections import REQUIRED, Section, read_sections
from .synthetic import write_demo

_FEWEST_VOXELS, _MOST_VOXELS = 10, 20_000
_FAMILY_ERROR = 0.05


@dataclass(frozen=True, kw_only=True)
class Contrasts(Results):
    tissue_map: Array
    """The slice that shows most tissues, with 1 for the first row of `tissues` and so on."""

    def document(self) -> dict[str, object]:
        return {key: value for key, value in super().document().items() if key != "tissue_map"}


def analyse(
    source: str, out: Path, seed: int, progress: Progress, *, permutations: int, least_pixels: int
) -> Contrasts:
    table = open_table(source, REQUIRED, write_demo)
    refuse_overwriting(table, out, ("scores", "tissues"))
    sections = read_sections(table, least_pixels)
    tissues = list(dict.fromkeys(name for section in sections for name in section.tissues))
    modalities = list(dict.fromkeys(name for section in sections for name in section.modalities))
    values = {(m, tissue): _values(sections, m, tissue) for m in modalities for tissue in tissues}
    for (modality, tissue), found in values.items():
        if len(found) < _FEWEST_VOXELS:
            raise InputError(
                f"{table.path}: {modality} has {len(found)} voxels of '{tissue}' that are in no "
                f"other tissue, and needs {_FEWEST_VOXELS}. Check the masks, or leave one out."
            )
    scores: list[Row] = []
    for modality, a, b in progress.track(
        [(modality, *pair) for pair in combinations(tissues, 2) for modality in modalities], "score"
    ):
        # Seeded by the names, so that a score does not depend on the table's other rows.
        random = np.random.default_rng(int(digest_of([seed, modality, sorted([a, b])]), 16))
        drawn = {name: random.permutation(values[modality, name]) for name in sorted([a, b])}
        first, second = (each[:_MOST_VOXELS] for each in drawn.values())
        about = {"tissue_a": a, "tissue_b": b, "modality": modality}
        sizes = {"voxels": len(first) + len(second)}
        scores.append({**about, **sizes, **contrast_score(first, second, permutations, random)})
    sized = [
        {"tissue": name, "voxels": sum(int(np.sum(s.tissues.get(name, 0))) for s in sections)}
        for name in tissues
    ]
    results = Contrasts(
        analysis=CONTRAST,
        table=table.path,
        synthetic=source == DEMO,
        settings={
            "seed": seed,
            "permutations": permutations,
            "least_pixels": least_pixels,
            "significance_level": _FAMILY_ERROR / (len(NULLS) * len(scores)),
        },
        tables={"scores": scores, "tissues": sized},
        tissue_map=_fullest_slice(sections, tissues),
    )
    results.save(out)
    return results


def _values(sections: list[Section], modality: str, tissue: str) -> Array:
    found = [
        section.modalities[modality][section.tissues[tissue]]
        for section in sorted(sections, key=lambda section: section.name)
        if modality in section.modalities and tissue in section.tissues
    ]
    values = np.concatenate(found) if found else np.zeros((0, 1))
    return np.asarray(values[np.isfinite(values).all(axis=1)])


def _fullest_slice(sections: list[Section], tissues: list[str]) -> Array:
    def slices(section: Section) -> Array:
        numbered = [mask * np.uint8(tissues.index(n) + 1) for n, mask in section.tissues.items()]
        return np.moveaxis(np.asarray(np.max(numbered, axis=0)), 2, 0)

    every = (plane for section in sections for plane in slices(section))
    fullest: Array = max(every, key=lambda plane: (len(np.unique(plane)), np.count_nonzero(plane)))
    return fullest
