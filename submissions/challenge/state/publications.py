"""Which hidden boards the organiser has published on the live site.

Each is recorded with its phase's deadline, so a phase whose deadline moves is hidden again.
"""

from ....storage.files import read_json, write_json
from ..config import Phase
from ..folder import ChallengeFolder
from .database import now, stamp


def _deadlines(folder: ChallengeFolder) -> dict[str, str]:
    if not folder.publications.exists():
        return {}
    return dict(read_json(folder.publications, "list of published boards")["phases"])


def is_published(folder: ChallengeFolder, phase: Phase) -> bool:
    if not (phase.hidden and phase.closes and phase.state(now()) == "closed"):
        return False
    return _deadlines(folder).get(phase.name) == stamp(phase.closes)


def set_published(folder: ChallengeFolder, phase: Phase, published: bool) -> None:
    deadlines = _deadlines(folder)
    deadlines.pop(phase.name, None)
    if published and phase.closes:
        deadlines[phase.name] = stamp(phase.closes)
    write_json(folder.publications, {"phases": deadlines})
