"""The phases' dates, which follow `challenge.toml` while the server runs."""

import logging
import re
import tomllib
from datetime import datetime

from ...errors import InputError
from ...storage.files import write_text
from ...storage.text import read_text, read_toml
from .config import Config, Phase, read_config
from .folder import ChallengeFolder
from .state.database import readable, stamp

_log = logging.getLogger(__name__)

_PHASE_HEADER = re.compile(r"""(?m)^\s*\[\[\s*["']?phases["']?\s*\]\].*\n""")
_CLOSES = re.compile(r"""(?m)^[^\S\n]*["']?closes["']?\s*=.*""")


class Schedule:
    """A configuration as it was opened, with the dates that its file has now."""

    def __init__(self, folder: ChallengeFolder, config: Config) -> None:
        self._folder, self._config = folder, config
        self._seen: bytes | None = None

    def config(self) -> Config:
        """While the file is missing or faulty, as in the middle of an edit, the last dates hold."""
        try:
            content = self._folder.config.read_bytes()
        except OSError:
            return self._config
        if content != self._seen:
            try:
                self._take_dates(read_config(self._folder))
            except InputError as error:
                _log.warning("%s Until then, the phases keep their dates.", error)
            self._seen = content
        return self._config

    def _take_dates(self, edited: Config) -> None:
        dates = {p.name: {"opens": p.opens, "closes": p.closes} for p in edited.phases}
        phases = [phase.model_copy(update=dates.get(phase.name)) for phase in self._config.phases]
        self._config = self._config.model_copy(update={"phases": phases})
        if self._config.model_dump() != edited.model_dump():
            _log.warning("%s has changes that take effect after a restart.", self._folder.config)


def close_phase(folder: ChallengeFolder, name: str, now: datetime) -> Phase:
    """Set `closes` in the file. A phase that has closed keeps its deadline."""
    config = read_config(folder)
    phase, moment = config.phase(name), now.replace(microsecond=0)
    if phase.state(now) == "closed":
        return phase
    if phase.opens and phase.opens >= moment:
        raise InputError(
            f"The {name} phase opens on {readable(phase.opens)}, so it cannot close now. "
            f"Change its dates in {folder.config}."
        )
    index, line = config.phases.index(phase), f"closes = {stamp(moment)}"
    expected = read_toml(folder.config)
    expected["phases"][index]["closes"] = moment
    text = _with_line(read_text(folder.config).replace("\u00a0", " "), index, line)
    if not _means(text, expected):
        raise InputError(
            f"{folder.config} is laid out in a way that this command cannot edit. "
            f"In the {name} phase, set `{line}` yourself. It takes effect at once."
        )
    write_text(folder.config.resolve(), text)
    return read_config(folder).phase(name)


def _with_line(text: str, index: int, line: str) -> str:
    """Edit the text, since writing the document anew would lose the organiser's comments."""
    starts = [header.end() for header in _PHASE_HEADER.finditer(text)]
    if index >= len(starts):
        return text
    start, end = [*starts, len(text)][index : index + 2]
    table, replaced = _CLOSES.subn(line, text[start:end], count=1)
    return text[:start] + (table if replaced else f"{line}\n{table}") + text[end:]


def _means(text: str, document: object) -> bool:
    try:
        return tomllib.loads(text) == document
    except tomllib.TOMLDecodeError:
        return False
