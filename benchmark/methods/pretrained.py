"""A model that arrives trained, as the runner sees it."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...errors import listing
from ...storage.files import digest_of
from .method import Context, Method, Needs, Prediction, TrainingCase
from .runnable import MethodRecord, RunnableMethod


class PretrainedMethod(Method):
    """Only predicts."""

    log: str | None = None
    """What its last prediction printed, if the run is to keep that."""

    def fit(self, cases: Sequence[TrainingCase], context: Context) -> None:
        raise TypeError("A pretrained model is not trained.")

    def save(self, folder: Path) -> None:
        raise TypeError("A pretrained model is not stored.")

    @classmethod
    def load(cls, folder: Path) -> Self:
        raise TypeError("A pretrained model loads itself.")


def in_labels(found: Prediction, learnt: Sequence[int], wanted: Sequence[int]) -> Prediction:
    """Where a data set knows one kind of lesion, each of the model's labels is that one."""
    if len(wanted) > 1 or tuple(learnt) == tuple(wanted):
        return found
    (label,), maps = wanted, found.probabilities
    lesion = {label: np.clip(sum(maps.values(), np.float32(0)), 0, 1)} if maps else None
    return Prediction(np.where(found.labels, label, 0), lesion)


def merged_labels(learnt: Sequence[int]) -> list[str]:
    """The remark that goes with `in_labels`."""
    return [f"The model's labels {listing(learnt)} all count as lesion."] * (len(learnt) > 1)


def pretrained(
    record: MethodRecord,
    create: Callable[[], Method],
    needs: Needs,
    *,
    code: object,
    files: Mapping[str, str],
    **more: Any,
) -> RunnableMethod:
    """Its masks follow from `code` and from the `files`, given as hashes by name."""
    identity = {
        "fingerprint": digest_of([code, files]),
        "details": {**record.details, "files": {name: own[:12] for name, own in files.items()}},
        "track": "interactive" if needs.prompts else "automatic",
        "budget": needs.budget,
    }
    return RunnableMethod(
        record=record.model_copy(update=identity),
        # It is made once to refuse a model that cannot be loaded, and the run then uses that one.
        create=cache(create),
        load=PretrainedMethod.load,
        needs=needs,
        trains=False,
        **more,
    )
