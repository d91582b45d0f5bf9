"""What the name of a mask file says about its case."""

import re
from pathlib import Path, PurePosixPath

from ..images.folders import list_folder
from ..images.volume_io import split_extension
from ..modalities import known_modality

_WORDS = (
    "(?:seg|segm|segs|segmentation|dseg|mask|msk|lesionmask|lesions?|labels?|roi"
    "|pred|predicted|prediction|out|output|result|gt|truth|groundtruth|ref|reference)"
)
_SUFFIX = re.compile(rf"(?:^|[-_. ]+){_WORDS}$", re.IGNORECASE)
_PREFIX = re.compile(rf"^{_WORDS}[-_. ]+", re.IGNORECASE)
_LAST_WORD = re.compile(r"(?:^|[-_. ])([^-_. ]+)$")
_CHANNEL = re.compile(r"_000\d$")
_LITTER = ("thumbs.db", "desktop.ini")
_HEADER_OF = {".img": ".hdr", ".img.gz": ".hdr", ".raw": ".mhd", ".zraw": ".mhd", ".mat": ".hdr"}


def stem_of(path: PurePosixPath | Path) -> str:
    return split_extension(path.name)[0]


def without_suffixes(stem: str) -> list[str]:
    """`a_lesion_mask`, `a_lesion`, `a`. The last is empty for a name such as `mask`."""
    forms = [stem]
    while found := _SUFFIX.search(forms[-1]):
        forms.append(forms[-1][: found.start()])
    return forms


def without_prefix(stem: str) -> str:
    return _PREFIX.sub("", stem)


def without_modality(stem: str) -> str:
    """`a` for `a_flair`. A name that ends in no modality stays as it is."""
    found = _LAST_WORD.search(stem)
    return stem[: found.start()] if found and known_modality(found[1]) else stem


def without_channel(stem: str) -> str:
    """`a` for `a_0000`, which is how nnU-Net names the first image of `a`."""
    return _CHANNEL.sub("", stem)


def is_named_as_mask(path: PurePosixPath) -> bool:
    return len(without_suffixes(stem_of(path))) > 1


def is_named_as_scan(path: PurePosixPath) -> bool:
    return without_modality(stem_of(path)) != stem_of(path)


def files_below(root: Path) -> tuple[list[PurePosixPath], list[PurePosixPath]]:
    """The images and the other files, without litter. A header stands for its data file too."""
    listed = map(PurePosixPath, list_folder(root).files)
    paths = [path for path in listed if path.name.lower() not in _LITTER]
    present = {str(path).lower().removesuffix(".gz") for path in paths}

    def has_header(path: PurePosixPath) -> bool:
        lower = str(path).lower()
        return any(
            lower.endswith(ending) and lower.removesuffix(ending) + header in present
            for ending, header in _HEADER_OF.items()
        )

    own = [path for path in paths if not has_header(path)]
    return (
        [path for path in own if split_extension(path.name)[1]],
        [path for path in own if not split_extension(path.name)[1]],
    )
