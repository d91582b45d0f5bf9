"""A checkup in words, for the terminal and the page alike."""

from .check import Checkup

STUDY_COLUMNS = ("study", "cases", "subjects", "median ml", "least ml", "most ml", "modalities")


def millilitres(volume: float | None) -> str:
    if volume is None:
        return "-"
    return f"{volume:.2g}" if volume < 1 else f"{volume:.1f}"


def facts(checkup: Checkup) -> dict[str, str]:
    dataset = checkup.dataset
    labels = (f"{value} {name}" for name, value in dataset.labels.items())
    regions = (f"{name} = {'+'.join(map(str, values))}" for name, values in dataset.regions.items())
    found = {
        "layout": dataset.layout,
        "cases": str(len(dataset.cases)),
        "subjects": str(len({case.subject for case in dataset.cases})),
        "modalities": ", ".join(dataset.modalities) or "none that every case has",
        "labels": ", ".join(labels) or ("" if dataset.regions else "any but 0 is lesion"),
        "regions": ", ".join(regions),
        "ignored": ", ".join(map(str, dataset.ignore)),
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
