"""The template environment and the assets that every page shares."""

import math
import operator
import shutil
from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from ...benchmark.results.wording import counted
from .. import wording

STATIC = Path(__file__).parent / "static"
_TEMPLATES = Path(__file__).parent / "templates"


def environment(*template_folders: Path) -> Environment:
    """Templates from `template_folders` and this package, with every value escaped."""
    templates = Environment(
        loader=FileSystemLoader([*template_folders, _TEMPLATES]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.globals["inlined"] = lambda name: Markup((STATIC / name).read_text("utf-8"))
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    templates.tests["holding"] = operator.contains
    templates.filters.update(
        score=wording.score,
        duration=wording.duration,
        memory=wording.memory,
        counted=counted,
        p_value=wording.p_value,
        signed=wording.signed,
        number_cells=_number_cells,
        span=wording.span,
        ranges=wording.ranges,
        sample=wording.sample,
        scheme_phrase=wording.SCHEME_PHRASES.get,
    )
    return templates


def copy_assets(site: Path) -> None:
    """Put the style sheet and the script in `site/assets`."""
    (site / "assets").mkdir(exist_ok=True)
    for name in ("site.css", "site.js"):
        shutil.copyfile(STATIC / name, site / "assets" / name)


def _number_cells(values: Sequence[float], digits: Sequence[int]) -> Markup:
    """Sortable table cells. A macro would do, but a large site has 300,000 of them."""
    return Markup(
        "".join(
            f'<td class="num" data-value="{f"{value:.6g}" if math.isfinite(value) else ""}">'
            f"{wording.score(value, places)}</td>"
            for value, places in zip(values, digits, strict=True)
        )
    )
