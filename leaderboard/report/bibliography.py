"""The works that a report cites, in order, as BibTeX and as a numbered list."""

from ...benchmark.methods.runnable import MethodRecord
from ...storage.files import digest_of
from ..privacy import public_text
from ..typesetting.latex_text import UNICODE_MACRO, latex_text
from ..typesetting.model import Cite
from .works import NNUNET, OF_BASELINES, OF_DATASETS, Work

UNVERIFIED = "Unverified: as the run records it"


class Bibliography:
    def __init__(self) -> None:
        self._works: dict[str, Work] = {}

    def cite(self, work: Work) -> Cite:
        self._works.setdefault(work.key, work)
        return Cite(work.key, list(self._works).index(work.key) + 1)

    def cite_text(self, text: str) -> list[Cite]:
        """No field is guessed from free text."""
        if not (text := public_text(text).rstrip(".")):
            return []
        key = f"unverified-{digest_of(text)[:8]}"
        return [
            self.cite(Work(key, "misc", {"key": key, "howpublished": text, "note": UNVERIFIED}))
        ]

    def cite_dataset(self, text: str) -> list[Cite]:
        return [self.cite(OF_DATASETS[text])] if text in OF_DATASETS else self.cite_text(text)

    def cite_method(self, method: MethodRecord) -> list[Cite]:
        work = NNUNET if method.source == "nnunet" else OF_BASELINES.get(method.id.split("+")[0])
        # A user's method may bear a baseline's name, and a stored model does not say whose it is.
        if work and (
            method.source in ("built-in", "nnunet")
            or (method.source == "run" and _first_author(work) in method.citation)
        ):
            return [self.cite(work)]
        return self.cite_text(method.citation)

    @property
    def notes(self) -> list[str]:
        """What the author must still look up."""
        notes = []
        for key, work in self._works.items():
            if "note" in work.fields:
                text = work.fields["howpublished"]
                notes.append(f"The reference {key} is unverified, and only this text: {text}.")
            elif "title" not in work.fields:
                notes.append(f"The reference {key} lacks its title. Look it up by its DOI.")
        return notes

    def bibtex(self) -> str:
        entries = "\n".join(map(_bibtex, self._works.values()))
        macro = UNICODE_MACRO.splitlines()[-1]
        return f"@preamble{{{{{macro}}}}}\n\n" * (r"\unicodeor{" in entries) + entries

    def listed(self) -> list[str]:
        return [f"[{n}] {_spelt_out(work)}" for n, work in enumerate(self._works.values(), start=1)]


def _first_author(work: Work) -> str:
    return work.fields["author"].split(" and ")[0]


def _bibtex(work: Work) -> str:
    fields = "".join(
        f"  {name} = {{{_field(name, text)}}},\n" for name, text in work.fields.items()
    )
    return f"@{work.kind}{{{work.key},\n{fields}}}\n"


def _field(name: str, text: str) -> str:
    if name in ("doi", "key"):
        return text
    if name in ("author", "editor"):
        # In braces, a surname of two words is not taken for a given name and a surname.
        return " and ".join(f"{{{one}}}" if " " in one else one for one in text.split(" and "))
    # BibTeX counts braces even after a backslash.
    latex = (
        latex_text(text).replace(r"\{", r"\textbraceleft{}").replace(r"\}", r"\textbraceright{}")
    )
    return f"{{{latex}}}" if name == "title" else latex


def _spelt_out(work: Work) -> str:
    fields = work.fields
    authors = fields.get("author", "").replace(" and others", " et al").replace(" and ", ", ")
    venue = [fields.get(name) for name in ("journal", "booktitle", "howpublished", "series")]
    place = ":".join(fields[name] for name in ("volume", "pages") if name in fields)
    where = ", ".join(filter(None, [*venue, place, fields.get("year")]))
    doi = f"doi:{fields['doi']}" if "doi" in fields else ""
    return ". ".join(filter(None, [authors, fields.get("title"), where, doi, fields.get("note")]))
