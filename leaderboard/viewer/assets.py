"""The files of the viewer's page. NiiVue, which draws the volumes, comes with nilearn."""

from importlib.util import find_spec
from pathlib import Path

from ...errors import InputError

_STATIC = Path(__file__).parent / "static"
_SITE_STYLE = Path(__file__).parents[1] / "site" / "static" / "site.css"
# This is no public part of nilearn, so a later release may move it.
_NIIVUE = "_assets/js/niivue.umd.js"


def page_files() -> dict[str, Path]:
    """By their addresses."""
    spec = find_spec("nilearn")
    assert spec and spec.origin
    niivue = Path(spec.origin).parent / _NIIVUE
    if not niivue.is_file():
        raise InputError(
            f"The viewer needs NiiVue, and this nilearn does not have it at {niivue}. "
            "Install one that does: pip install nilearn==0.14.1"
        )
    return {path.name: path for path in (*_STATIC.iterdir(), _SITE_STYLE, niivue)}
