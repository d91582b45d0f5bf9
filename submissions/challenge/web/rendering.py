"""The challenge's templates, on top of the leaderboard's. Needs no web framework."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment

from ....benchmark.metrics.catalog import CONVENTIONS, METRICS
from ....leaderboard.site.pages import environment
from ..state.database import readable
from ..upload_kinds import UPLOAD_KINDS

OWN_STATIC = Path(__file__).parent / "static"


@cache
def _templates() -> Environment:
    templates = environment(Path(__file__).parent / "templates")
    templates.globals.update(METRICS=METRICS, CONVENTIONS=CONVENTIONS, UPLOAD_KINDS=UPLOAD_KINDS)
    templates.filters["moment"] = readable
    templates.filters["plain"] = lambda number: f"{number:.12g}"
    templates.filters["limits_by_suffix"] = lambda kinds, most_bytes: {
        suffix: most_bytes[kind] for kind in kinds for suffix in UPLOAD_KINDS[kind].suffixes
    }
    return templates


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(values)
