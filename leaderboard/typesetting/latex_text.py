"""Any text as LaTeX that pdfLaTeX, XeLaTeX and LuaLaTeX set without a package."""

import re
import unicodedata

from .model import Paragraph

UNICODE_MACRO = (
    "% Prints a character that the font lacks as its code. Define it earlier to do otherwise.\n"
    r"\providecommand{\unicodeor}[2]{\ifdefined\Umathchar\iffontchar\font"
    r'"#1 #2\else[U+#1]\fi\else[U+#1]\fi}'
)

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega"
)
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SYMBOLS = "times geq leq neq approx pm cdot rightarrow leftarrow infty dagger ddagger mu"
_MATH = {
    **{chr(0x3B1 + n): name for n, name in enumerate(_GREEK.split()) if name != "-"},
    **dict(zip("ΓΔΘΛΞΠΣΥΦΨΩ", _CAPITALS.split(), strict=True)),
    **dict(zip("×≥≤≠≈±·→←∞†‡µ", _SYMBOLS.split(), strict=True)),
}
_LETTERS = dict(
    zip("ßæÆœŒøØłŁı", ["ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L", "i"], strict=True)
)
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"$\\{name}$" for character, name in _MATH.items()},
    **{character: f"\\{name}{{}}" for character, name in _LETTERS.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "–": "--",
    "—": "---",
    "−": "$-$",
    "…": r"\dots{}",
    "\N{LEFT SINGLE QUOTATION MARK}": "{`}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "{'}",
    "“": "``",
    "”": "''",
    "°": r"\textdegree{}",
    "²": r"\texttwosuperior{}",
    "³": r"\textthreesuperior{}",
}
_WIDEST_WORD_PT = 150.0
_CODE_PT = 42.0
# Upper limits for Computer Modern at 8 pt, which is wider than Times.
_WIDTHS_PT = {
    **dict.fromkeys("0123456789–*acegosvxyz$_{}/", 4.3),
    **dict.fromkeys("bdhknpqu", 4.8),
    **dict.fromkeys(" .,:;!'[]fijl-", 2.9),
    **dict.fromkeys("()rtI", 3.4),
    **dict.fromkeys("MW—…", 8.8),
}


def latex_text(text: str, widest_pt: float = _WIDEST_WORD_PT) -> str:
    """A word that is wider than `widest_pt` may break across lines."""
    words = unicodedata.normalize("NFC", text).split()
    return " ".join(r"\allowbreak{}".join(map(_escaped, _pieces(w, widest_pt))) for w in words)


def latex_paragraph(paragraph: Paragraph) -> str:
    return "".join(
        " " * part.startswith(" ") + latex_text(part)
        if isinstance(part, str)
        else rf"~\cite{{{part.key}}}"
        for part in paragraph
    )


def with_macro(latex: str) -> str:
    """With the definition that its rarer characters need, if it has any."""
    return f"{UNICODE_MACRO}\n{latex}" if r"\unicodeor{" in latex else latex


def beyond_pdflatex(text: str) -> list[str]:
    """The characters that pdfLaTeX prints as their codes."""
    return [c for c in dict.fromkeys(unicodedata.normalize("NFC", text)) if _escape(c) is None]


def width_pt(text: str) -> float:
    """At most how wide it is at 8 pt."""
    return sum(_WIDTHS_PT.get(c, 7.1) if _escape(c) is not None else _CODE_PT for c in text)


def line_count(text: str, room_pt: float) -> int:
    """At most how many lines it takes at 8 pt."""
    count, used = 1, 0.0
    for word in text.split():
        for width in map(width_pt, _pieces(word, room_pt)):
            if used and used + width > room_pt:
                count, used = count + 1, 0.0
            used += width
        used += width_pt(" ")
    return count


def _pieces(word: str, widest_pt: float) -> list[str]:
    """A word that is too wide breaks after its punctuation or, failing that, anywhere."""
    if width_pt(word) <= widest_pt:
        return [word]
    runs = filter(None, re.split(r"(?<=[-_/.,+>)])", word))
    return [piece for run in runs for piece in ([run] if width_pt(run) <= widest_pt else run)]


def _escaped(piece: str) -> str:
    # Hyphens in a row would be set as a dash, and two apostrophes as a quotation mark.
    runs = re.split(r"(?<=[-–])(?=[-–])|(?<=')(?=')|(?<=,)(?=,)", piece)
    return "{}".join("".join(map(_character, run)) for run in runs)


def _character(character: str) -> str:
    escape = _escape(character)
    return rf"\unicodeor{{{ord(character):04X}}}{{{character}}}" if escape is None else escape


def _escape(character: str) -> str | None:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isspace() or unicodedata.category(character) in ("Cc", "Cf"):
        return ""
    if character.isascii():
        return character
    base, *accents = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"{{\\{_ACCENTS[accents[0]]}{{{base}}}}}"
    return None
