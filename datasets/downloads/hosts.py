"""Which files a host has, with their sizes and checksums."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol
from urllib.parse import quote, urlencode
from xml.etree import ElementTree

from ...errors import InputError, MachineError
from .transfer import GIT_BLOB, Client, RemoteFile

_OPENNEURO = "https://s3.amazonaws.com/openneuro.org"
_VISIT = re.compile(r"sub-[^/]+/(ses-[^/]+/)?")
# The acute and the chronic part of a lesion are needed only where no mask combines them.
_PART = re.compile(r"(?<=_desc-lesion)(Acute|Chronic)")


class Host(Protocol):
    def files(self, client: Client) -> list[RemoteFile]:
        """Only those that the data set's layout uses, and its description."""


@contextmanager
def _understanding(url: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, ElementTree.ParseError) as error:
        raise MachineError(
            f"{url} did not answer with the expected list of files ({error}). If the network "
            "asks you to log in, do so; otherwise download the data set by hand."
        ) from error


@dataclass(frozen=True)
class Pinned:
    """Files whose addresses and checksums are known beforehand."""

    known: tuple[RemoteFile, ...]

    def files(self, client: Client) -> list[RemoteFile]:
        return list(self.known)


@dataclass(frozen=True)
class Figshare:
    article: int
    version: int
    name: str

    def files(self, client: Client) -> list[RemoteFile]:
        url = f"https://api.figshare.com/v2/articles/{self.article}/versions/{self.version}"
        with _understanding(url):
            file = {each["name"]: each for each in json.loads(client.read(url))["files"]}[self.name]
            algorithm = "md5" if (checksum := file["computed_md5"]) else ""
            size = int(file["size"])
            return [RemoteFile(self.name, file["download_url"], size, algorithm, checksum)]


@dataclass(frozen=True)
class GitHub:
    repository: str
    commit: str
    wanted: str
    """A pattern for whole paths."""

    def files(self, client: Client) -> list[RemoteFile]:
        url = f"https://api.github.com/repos/{self.repository}/git/trees/{self.commit}?recursive=1"
        raw = f"https://raw.githubusercontent.com/{self.repository}/{self.commit}"
        with _understanding(url):
            tree = json.loads(client.read(url))
            if tree["truncated"]:
                raise ValueError("it is cut short")
            return [
                RemoteFile(path, f"{raw}/{quote(path)}", int(entry["size"]), GIT_BLOB, entry["sha"])
                for entry in tree["tree"]
                if entry["type"] == "blob" and re.fullmatch(self.wanted, path := entry["path"])
            ]


@dataclass(frozen=True)
class OpenNeuro:
    """Its S3 bucket, which holds the latest snapshot."""

    accession: str
    images: str
    """A pattern for paths below a visit's folder. Only visits with a mask are taken."""

    def files(self, client: Client) -> list[RemoteFile]:
        listed = list(self._listed(client))
        masks = [file for file in listed if file.path.startswith("derivatives/lesion_masks/")]
        paths = {mask.path for mask in masks}
        masks = [m for m in masks if not _PART.search(m.path) or _PART.sub("", m.path) not in paths]
        labelled = {visit[0] for mask in masks if (visit := _VISIT.search(mask.path))}

        def is_used(path: str) -> bool:
            if visit := _VISIT.match(path):
                return visit[0] in labelled and bool(re.fullmatch(self.images, path[visit.end() :]))
            return bool(re.fullmatch(r"(README|CHANGES|participants|dataset_desc)[^/]*", path))

        return [*(file for file in listed if is_used(file.path)), *masks] if masks else []

    def _listed(self, client: Client) -> Iterator[RemoteFile]:
        query = {"list-type": "2", "prefix": f"{self.accession}/"}
        while True:
            url = f"{_OPENNEURO}?{urlencode(query)}"
            with _understanding(url):
                page = ElementTree.fromstring(client.read(url))
                yield from map(self._file, page.findall("{*}Contents"))
                if _text(page, "IsTruncated") == "false":
                    return
                if (token := _text(page, "NextContinuationToken")) in query.values():
                    raise ValueError("a page repeats")
                query["continuation-token"] = token

    def _file(self, entry: ElementTree.Element) -> RemoteFile:
        key, tag = _text(entry, "Key"), _text(entry, "ETag").strip('"')
        # The tag of a file that was uploaded in parts is no MD5, and is longer.
        checksum = ("md5", tag) if re.fullmatch("[0-9a-f]{32}", tag) else ("", "")
        url, size = f"{_OPENNEURO}/{quote(key)}", int(_text(entry, "Size"))
        return RemoteFile(key.partition("/")[2], url, size, *checksum)


def _text(element: ElementTree.Element, name: str) -> str:
    if (text := element.findtext(f"{{*}}{name}")) is None:
        raise ValueError(f"it has no {name}")
    return text
