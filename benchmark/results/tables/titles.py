"""Numbers and column titles in a table of scores, as people and spreadsheets write them."""

import re
from contextlib import suppress
from functools import lru_cache

from ....errors import InputError
from ...metrics.catalog import METRICS, metric_names

_UNITS = "%|percent|pct|[cmuµμ]m[3³]?|m|ml|cc|vox|voxels?|px|pixels?|lesions|in|inch|inches"
_TITLE_WITH_UNIT = re.compile(
    rf"(.+?)(?:_?[(\[](?:in_)?({_UNITS})[)\]]|,?_?(?:in_)?(%)|_(?:in_)?(mm|cm|ml|percent|pct))",
    re.IGNORECASE,
)
_PERCENT = {"%", "percent", "pct"}
_SPELLINGS = {
    "dice": "dicecoefficient|dicecoef|dicesimilaritycoefficient|legacydice",
    "hd": "hausdorffdistance",
    "hd95": "(hd|hausdorff|hausdorffdistance)95|95(hd|hausdorff|hausdorffdistance)|legacyhd95",
    "lesion_dice": "lesionwise(score)?(dice|dsc)",
    "lesion_hd95": "lesionwise(score)?(hd|hausdorff)95",
    "lesion_surface_dice": "lesionwise(score)?nsd",
    "lesion_f1": "lesionwisef1",
}


def squashed(title: str) -> str:
    """`SubjectID`, `subject-id` and `Subject ID` are one title."""
    return re.sub(r"[\W_]", "", title.casefold())


def without_unit(title: str) -> tuple[str, str]:
    match = _TITLE_WITH_UNIT.fullmatch(title)
    return (match[1], match[2] or match[3] or match[4]) if match else (title, "")


def metric_of(title: str) -> tuple[str, bool] | None:
    """The metric that a column holds, and whether in percent: `dsc_(%)` is Dice, in percent."""
    name, unit = without_unit(title)
    metric = known_metric(name) or known_metric(f"{name}_{unit}")
    if metric is None:
        return None
    own = METRICS[metric].unit
    if unit in ("", own) or (not own and unit in _PERCENT):
        return metric, unit in _PERCENT
    raise InputError(
        f"the column '{title}' is not plain {metric} in {own or 'fractions or percent'}. "
        f"Convert it and name it '{metric}', or delete it."
    )


@lru_cache(maxsize=1024)
def known_metric(name: str) -> str | None:
    plain = squashed(name).removesuffix("score")
    for metric in METRICS:
        if plain == squashed(metric) or re.fullmatch(_SPELLINGS.get(metric, metric), plain):
            return metric
    with suppress(InputError):
        names = metric_names([plain])
        return names[0] if len(names) == 1 else None
    return None
