"""Text files as editors and spreadsheets save them."""

import codecs
import json
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from ..errors import InputError
from .files import missing_file
from .other_formats import other_format

LARGEST_TEXT_MB = 256

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile(rb"[\x00-\x08]")
# Western words have no four accents in a row, and no accents that happen to be valid UTF-8.
_NOT_WINDOWS_1252 = re.compile(
    rb"([\xa1-\xff])(?!\1\1)[\xa1-\xff]{3}|\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]"
)


def check_size(path: Path, size: int) -> None:
    if size > LARGEST_TEXT_MB * 2**20:
        raise InputError(
            f"{path} holds more than {LARGEST_TEXT_MB} MB, the limit for a table or a text "
            "file. Check that it is the right file."
        )


def read_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise missing_file(path)
    check_size(path, path.stat().st_size)
    return path.read_bytes()


def _likely_encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if 4 * max(even, odd) > len(content[:400]):
        return ("utf-16-le" if odd > even else "utf-16-be",)
    return ("utf-8", "cp1252")


def decode(content: bytes, path: Path) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, without byte-order marks."""
    for encoding in _likely_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252":
                _refuse_other_code_pages(content, path)
            return text.replace("\ufeff", "").rstrip("\x1a")
    if advice := other_format(path.name):
        raise InputError(f"{path} {advice}")
    if not content.startswith(tuple(mark for mark, _ in _MARKS)) and _CONTROL.search(content):
        raise InputError(f"{path} is not text but binary data. Check that it is the right file.")
    raise InputError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def _refuse_other_code_pages(content: bytes, path: Path) -> None:
    if _NOT_WINDOWS_1252.search(content):
        lines = content.decode("utf-8", "replace").partition("\ufffd")[0].count("\n")
        raise InputError(
            f"{path}, line {lines + 1}: this is not UTF-8, and the file does not look like "
            "Windows-1252 either. Save it as UTF-8."
        )


def plain_name(text: str) -> str:
    """Names that look the same are the same: one kind of space, and one way to write an accent."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def read_text(path: Path) -> str:
    """The file's text, with every line ending as a line feed."""
    return decode(read_bytes(path), path).replace("\r\n", "\n").replace("\r", "\n")


def read_any_json(path: Path) -> Any:
    """JSON that a person or another tool wrote."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found and found[key] != value:
                raise ValueError(f"the key '{key}' is given twice")
            found[key] = value
        return found

    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Correct or remake it.") from error


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path).replace("\u00a0", " ")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        fix = "Write paths with / instead of \\." if "\\" in text else "Correct it there."
        raise InputError(f"{path} is not valid TOML: {error}. {fix}") from error


def typed_path(folder: Path, text: str) -> Path:
    """A path typed in a file that lies in `folder`, with either kind of slash."""
    text = text.replace("\\", "/")
    return Path.home() / text[2:] if text.startswith("~/") else folder / text
