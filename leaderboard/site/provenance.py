"""What an entry's page says of where its scores came from."""

from ...benchmark.runs.record import RunRecord
from ..privacy import public_value

_SOURCES = {
    "built-in": "built in",
    "plugin": "a plugin",
    "file": "a Python file",
    "class": "a Python class",
    "container": "a container",
    "masks": "ready-made masks, whose training is unknown",
}


def provenance(record: RunRecord) -> dict[str, str]:
    """Label to text, with no absolute path in it."""
    method, dataset, split = record.method, record.dataset, record.split
    facts = {
        "Method": f"{public_value(method.id)} ({_SOURCES[method.source]})",
        "Citation": method.citation,
        "Code or image": method.fingerprint,
        "Details": method.details,
        "Track": method.track,
        "Prompts": record.prompts,
        "Profile": record.profile,
        "Settings": record.settings,
        "Seed": record.seed,
        "Data set": public_value(dataset.name) + (" (synthetic)" if dataset.synthetic else ""),
        "Data set fingerprint": dataset.fingerprint,
        "Modalities": ", ".join(dataset.modalities) if split else None,
        "Split": split and f"{public_value(split.name)} ({split.fingerprint[:12]})",
        "Convention": record.convention,
        "Scoring options": {k: v for k, v in record.scoring.items() if v not in (None, {}, [])},
        "Device": record.device,
        "Hardware": record.hardware,
        "Software": ", ".join(f"{name} {version}" for name, version in record.versions.items()),
        "Created": record.created,
    }
    return {
        label: value if isinstance(value, str) else public_value(value)
        for label, value in facts.items()
        if value not in (None, "", {})
    }


def stage_costs(record: RunRecord) -> list[tuple[str, float, float]]:
    """Each kind of stage, with its total seconds and its peak megabytes."""
    names = dict.fromkeys(stage.name for stage in record.stages)
    groups = {name: [stage for stage in record.stages if stage.name == name] for name in names}
    return [
        (name, sum(s.seconds for s in stages), max(s.peak_memory_mb for s in stages))
        for name, stages in groups.items()
    ]
