"""What the names and sidecars of BIDS files say."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from ...storage.tables import read_table
from ...storage.text import read_any_json
from ..dataset import MaskRule
from ..images.folders import Listing
from ..modalities import known_modality

MASK_SUFFIXES = ("mask", "roi", "msk", "lesion")

_STANDARD_LESION_LABEL = 7
_OTHER_THAN_LESION = ("brain", "face", "skull", "head", "ventric", "tissue", "csf", "wm", "gm")


@dataclass(frozen=True)
class BidsFile:
    path: str
    stem: str
    root: str
    """The folder of its data set, ending in a slash; empty at the top."""
    pipeline: str | None
    """The folders from `derivatives` to the subject's; None for raw data."""
    entities: Mapping[str, str]
    suffix: str

    @property
    def visit(self) -> tuple[str, str, str]:
        return self.root, self.entities["sub"], self.entities.get("ses", "")

    @cached_property
    def modality(self) -> str | None:
        if self.entities.get("part", "mag") != "mag":
            return None
        modality = known_modality(self.suffix)
        if modality == "dwi":
            kinds = (self.entities.get(key, "") for key in ("rec", "acq", "desc"))
            return "adc" if "adc" in map(str.lower, kinds) else "dwi"
        return "t1c" if modality == "t1" and "ce" in self.entities else modality


def parse(stem: str, path: str) -> BidsFile | None:
    folders, _, name = stem.rpartition("/")
    if not name.startswith("sub-") or "sourcedata/" in folders:
        return None
    *words, suffix = name.split("_")
    entities = {key: value for key, _, value in (word.partition("-") for word in words) if value}
    if "sub" not in entities:
        return None
    above = f"/{folders}/".split(f"/sub-{entities['sub']}/")[0].rstrip("/") + "/"
    root, is_derived, pipeline = above.partition("/derivatives/")
    root = f"{root}/" if is_derived else root
    # Some data sets keep their raw data in `rawdata`, beside `derivatives`.
    root = root.removesuffix("rawdata/")[1:]
    return BidsFile(path, stem, root, pipeline if is_derived else None, entities, suffix)


class Annotations:
    """Tells lesion masks from the other masks in a data set."""

    def __init__(self, folder: Listing) -> None:
        self._root = folder.root
        self._others = set(folder.others)
        self._tables: dict[str, dict[int, int]] = {}

    def is_series(self, image: BidsFile) -> bool:
        """A diffusion series is no single image. A trace or an ADC map may have b-values too."""
        is_plain = image.suffix == "dwi" and "rec" not in image.entities
        if not is_plain or f"{image.stem}.bval" not in self._others:
            return False
        return len((self._root / f"{image.stem}.bval").read_bytes().split()) > 1

    def lesion_rule(self, file: BidsFile) -> tuple[MaskRule, bool] | None:
        """How to read the lesion from a mask, and whether it says that it is one."""
        label, desc = (file.entities.get(key, "").lower() for key in ("label", "desc"))
        is_named = label == "l" or "lesion" in f"{label} {desc} {file.suffix}".lower()
        if file.suffix == "dseg":
            return self._segmentation_rule(file, is_named)
        if file.suffix not in MASK_SUFFIXES:
            return None
        if is_named:
            return MaskRule(), True
        kind = self._stated_type(file)
        if kind == "lesion":
            return MaskRule(), True
        if label or any(word in f"{kind} {desc}" for word in _OTHER_THAN_LESION):
            return None
        pipeline = (file.pipeline or "").lower()
        if "lesion" in pipeline:
            return MaskRule(), True
        is_other = any(word in pipeline for word in _OTHER_THAN_LESION)
        return None if is_other else (MaskRule(), False)

    def is_other_mask(self, file: BidsFile) -> bool:
        """Whether it says that it shows something else than a lesion, such as the brain."""
        if self.lesion_rule(file) is not None:
            return False
        says = (file.entities.get("label", ""), file.entities.get("desc", ""), file.suffix)
        text = " ".join((*says, file.pipeline or "", self._stated_type(file))).lower()
        # `WMH` is a lesion, though `WM` is not.
        return any(word in text.replace("wmh", "") for word in _OTHER_THAN_LESION)

    def _stated_type(self, file: BidsFile) -> str:
        if f"{file.stem}.json" not in self._others:
            return ""
        sidecar = read_any_json(self._root / f"{file.stem}.json")
        return str(sidecar.get("Type", "")).lower() if isinstance(sidecar, dict) else ""

    def _segmentation_rule(self, file: BidsFile, is_named: bool) -> tuple[MaskRule, bool] | None:
        top = f"{file.root}derivatives/{file.pipeline}"
        tables = (f"{file.stem}.tsv", f"{top}desc-{file.entities.get('desc')}_dseg.tsv")
        table = next((path for path in (*tables, f"{top}dseg.tsv") if path in self._others), None)
        if table and (values := self._lesion_values(table)):
            return MaskRule(values=values, otherwise=0), True
        if is_named:
            return MaskRule(), True
        if table or "desc" in file.entities:
            return None
        return MaskRule(values={_STANDARD_LESION_LABEL: 1}, otherwise=0), False

    def _lesion_values(self, path: str) -> dict[int, int]:
        if path not in self._tables:
            rows = read_table(self._root / path, required=("index", "name")).rows
            self._tables[path] = {
                int(row["index"]): 1
                for row in rows
                if "lesion" in row["name"].lower() and row["index"].isdigit() and int(row["index"])
            }
        return self._tables[path]
