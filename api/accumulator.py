"""Collecting the scores of a validation epoch, batch by batch."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from ..benchmark.results.rows import CaseScore
from ..benchmark.scoring.masks import MaskLike, Spacing
from ..benchmark.scoring.options import Choices, ScoringOptions
from ..benchmark.scoring.regions import PER_LABEL
from ..benchmark.scoring.scores import Scores
from ..errors import InputError, in_python_terms, listing
from .score import Soft, score_samples


class ScoreAccumulator:
    """Scores each batch as `score` does, and keeps its rows but none of its masks.

    Each sample counts as one subject, so a mean does not depend on the size of the batches.

    Args:
        spacing: The mm per voxel of plain arrays and tensors, unless a batch is given its own.
        axes: As in `score`. Give it for batches that have fewer than five axes.
        include_background: Whether to score channel 0 of several, as in `score`.
        **choices: The other options of `score`, such as `metrics` and `threshold`.

    Examples:
        >>> import numpy as np
        >>> from lesionbench import ScoreAccumulator
        >>> labels = np.zeros((2, 1, 8, 8, 8))
        >>> labels[..., 2:6, 2:6, 2:6] = 1
        >>> epoch = ScoreAccumulator(spacing=1, metrics=["dice"])
        >>> for prediction in (labels, np.roll(labels, 2, axis=-1)):
        ...     _ = epoch.update(prediction, labels)
        >>> len(epoch)
        4
        >>> epoch.compute().summary["regions"]["lesion"]["metrics"]["dice"]["mean"]
        0.75
        >>> epoch.reset()
    """

    def __init__(
        self,
        *,
        spacing: Spacing | None = None,
        axes: str | None = None,
        include_background: bool | None = None,
        **choices: Unpack[Choices],
    ) -> None:
        if unknown := sorted(choices.keys() - Choices.__annotations__.keys()):
            raise TypeError(f"ScoreAccumulator takes no argument {listing(unknown)}.")
        self._spacing, self._axes, self._choices = spacing, axes, choices
        self._include_background = include_background
        self.reset()

    def reset(self) -> None:
        """Forget every batch, for the next epoch."""
        self._rows: list[CaseScore] = []
        self._cases: set[str] = set()
        self._options: ScoringOptions | None = None

    def update(
        self,
        prediction: MaskLike,
        reference: MaskLike,
        *,
        soft: Soft | None = None,
        spacing: Spacing | Sequence[Spacing] | None = None,
        cases: Sequence[str] | None = None,
    ) -> Scores:
        """Add a batch or one pair. After an `InputError`, nothing of it has been added.

        Args:
            prediction: As in `score`.
            reference: As in `score`.
            soft: As in `score`.
            spacing: The mm per voxel of this batch, or a row for each sample.
            cases: An id for each sample. By default they are numbered through the epoch.

        Returns:
            The scores of this batch alone.
        """
        spacing = self._spacing if spacing is None else spacing
        try:
            batch = self._scored(prediction, reference, soft, spacing, cases)
        except InputError as error:
            error.args = (in_python_terms(str(error)),)
            raise
        ids = {row.case for row in batch.rows}
        if repeated := sorted(ids & self._cases):
            raise InputError(
                f"{listing(repeated)} has been added already. Give each sample an id of its own "
                "in cases, and call reset() between epochs."
            )
        if self._options and self._options.regions != batch.options.regions:
            before, now = (listing(o.regions) or "lesion" for o in (self._options, batch.options))
            why = (
                "Name the labels, as in regions='1,2,3'."
                if self._choices.get("regions") == PER_LABEL
                else "Give every batch the same channels, and give include_background."
            )
            raise InputError(f"This batch has the regions {now}, and the first had {before}. {why}")
        if self._options and self._options.metrics != batch.options.metrics:
            raise InputError("Some batches have soft and some have not. Give it to all or none.")
        self._rows += batch.rows
        self._cases |= ids
        self._options = batch.options
        return batch

    def _scored(
        self,
        prediction: MaskLike,
        reference: MaskLike,
        soft: Soft | None,
        spacing: object,
        cases: Sequence[str] | None,
    ) -> Scores:
        first = self._include_background
        if first is None and self._options:
            # What the first batch showed holds for a later one, which may lie inside a lesion.
            first = "0" in self._options.regions
        scores = score_samples(
            prediction, reference, spacing, self._axes, first, cases, self._choices,
            soft=soft, first_number=len(self),
        )  # fmt: skip
        rows = (replace(row, message=in_python_terms(row.message)) for row in scores.rows)
        return replace(scores, rows=tuple(rows))

    def compute(self) -> Scores:
        """The scores of every sample since the last `reset`."""
        if self._options is None:
            raise InputError("No batch has been added. Call update(prediction, reference) first.")
        return Scores(tuple(self._rows), self._options)

    def __len__(self) -> int:
        return len(self._cases)

    def __repr__(self) -> str:
        return f"ScoreAccumulator({len(self)} cases)"
