"""Taking a training loop's batch apart into pairs of masks, without guessing at its axes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...datasets.images.label_values import as_labels
from ...datasets.images.volume import Array
from ...errors import InputError, listing
from .mask_sources import as_array, has_geometry, tensor_affines, tensor_values
from .regions import select

AXES = ("BCHWD", "BCHW", "BHWD", "BHW", "CHWD", "CHW")
_WHICH_AXES = (
    "Name the axes, with B for the batch and C for the channels: axes='BCHW' for a batch of 2D "
    f"images. Choices: {listing(AXES)}."
)


@dataclass(frozen=True, eq=False)
class Batch:
    samples: list[Array]
    """Each with its channels first."""
    affines: list[Array] | None

    @property
    def channels(self) -> int:
        return len(self.samples[0])


def _shape(source: Any) -> tuple[int, ...]:
    """Empty for a file, and for an image that cannot be a batch."""
    if isinstance(source, list | tuple):
        return (len(source), *_shape(source[0])) if source else ()
    if has_geometry(source) and (hasattr(source, "dataobj") or not hasattr(source, "affine")):
        return ()
    return tuple(
        getattr(source if hasattr(source, "shape") else getattr(source, "data", 0), "shape", ())
    )


def is_one_mask(source: Any) -> bool:
    shape = _shape(source)
    is_tensor = hasattr(source, "affine") and not hasattr(source, "grid")
    return set(shape[:-3] if is_tensor else shape[3:]) <= {1}


def batch_axes(prediction: Any, reference: Any, axes: str | None, spacing: Any) -> str | None:
    """What the axes of a batch are, or None for one pair of masks."""
    shapes = _shape(prediction), _shape(reference)
    described = f"The prediction has the shape {shapes[0]}, and its reference has {shapes[1]}."
    if axes is not None:
        if (named := str(axes).upper()) not in AXES:
            raise InputError(f"axes is {axes!r}. {_WHICH_AXES}")
        if not all(shapes):
            raise InputError("axes is for two arrays or tensors. For a file or an image, omit it.")
        if {len(shape) for shape in shapes} != {len(named)}:
            raise InputError(f"{described} With axes='{named}', give both {len(named)} axes.")
        return named
    ranks = {len(shape) for shape in shapes}
    if (is_one_mask(prediction) and is_one_mask(reference)) or min(ranks) < 4:
        return None
    if len(ranks) > 1:
        raise InputError(
            f"{described} Give both an axis for the batch and one for the channels, as "
            "labels[:, None] does."
        )
    if ranks == {4} and _shape(spacing)[-1:] == (2,):
        named = "BCHW"
    elif ranks == {5}:
        named = "BCHWD"
    else:
        raise InputError(f"{described} That can be read in several ways. {_WHICH_AXES}")
    if any(shape[1] > min(shape[2:]) for shape in shapes):
        raise InputError(
            f"{described} That is more channels than voxels along an axis. If the channels come "
            f"last, move them to the second axis. If not, give axes='{named}'."
        )
    return named


def open_batch(source: Any, axes: str, name: str) -> Batch:
    """`source` may be a list of samples, as MONAI's `decollate_batch` gives."""
    if "B" in axes and isinstance(source, list | tuple):
        parts = [open_batch(sample, axes[1:], name) for sample in source]
        affines = [affine for part in parts for affine in part.affines or ()]
        samples = [part.samples[0] for part in parts]
    else:
        values = tensor_values(source)
        if values.ndim != len(axes) or not values.size:
            raise InputError(f"{name} has the shape {values.shape}. Give it the axes {axes}.")
        samples = list(values) if "B" in axes else [values]
        samples = samples if "C" in axes else [sample[None] for sample in samples]
        affines = tensor_affines(source) if hasattr(source, "affine") else []
        affines = affines * len(samples) if len(affines) == 1 else affines
    if len(affines) not in (0, len(samples)):
        raise InputError(
            f"{name} has {len(samples)} samples and {len(affines)} affines. Give each sample "
            "one, or give plain tensors and spacing."
        )
    if len({len(sample) for sample in samples}) > 1:
        raise InputError(f"{name} has samples with different numbers of channels. Give one number.")
    return Batch(samples, affines or None)


def sample_spacings(spacing: Any, samples: int, dimensions: int) -> list[Any]:
    """One spacing for all, or a row for each sample."""
    listed = isinstance(spacing, list | tuple)
    rows = [as_array(each).tolist() for each in spacing] if listed else as_array(spacing).tolist()
    if len(_shape(rows)) < 2:
        return [rows] * samples
    # A data loader turns each sample's tuple into a list of one tensor per axis.
    collated = listed and hasattr(spacing[0], "detach") and len(rows) == dimensions
    if len(rows) != samples or collated:
        raise InputError(
            f"Give spacing as {dimensions} numbers, or as one array of the shape "
            f"({samples}, {dimensions}). For a data loader's list of one tensor per axis, that is "
            "torch.stack(spacing, 1)."
        )
    return list(rows)


def check_channels(predicted: Batch, true: Batch, threshold: float | None) -> int:
    """How many channels there are. Labels on one side stand for the other's channels."""
    count = max(predicted.channels, true.channels)
    if min(predicted.channels, true.channels) not in (1, count):
        raise InputError(
            f"The prediction has {predicted.channels} channels, and its reference has "
            f"{true.channels}. Give both the same channels, or give one of them as labels."
        )
    if threshold is not None and predicted.channels == 1 and count > 2:
        raise InputError(
            f"The prediction is one map, and its reference has {count} channels. Give the "
            "reference's channel that it predicts."
        )
    for name, batch in (("reference", true), ("prediction", predicted)):
        if count == 1 or (batch is predicted and threshold is not None):
            continue
        for sample in batch.samples:
            if batch.channels > 1 and not ((sample == 0) | (sample == 1)).all():
                raise InputError(
                    f"The {name}'s channels hold values other than 0 and 1. Give "
                    "argmax(1, keepdim=True), or for a prediction give --threshold (0.5 for "
                    "probabilities, 0 for logits)."
                )
            if batch.channels == 1 and (top := as_labels(sample, f"The {name}").max()) >= count:
                raise InputError(
                    f"The {name} has the label {top}, and the {count} channels beside it stand "
                    f"for the labels 0 to {count - 1}. Give both as labels, or both as channels."
                )
    return count


def scores_first_channel(predicted: Batch, true: Batch, threshold: float | None) -> bool:
    """False where channel 0 is plainly background, and True where it is plainly a region."""
    if true.channels > 1:
        marked = [sample != 0 for sample in true.samples]
    else:
        marked = [sample > (threshold or 0) for sample in predicted.samples]
    mostly_first = sum(np.count_nonzero(each[0]) - each[0].size / 2 for each in marked) > 0
    against_labels = 1 in (predicted.channels, true.channels)
    if against_labels or all((each.sum(axis=0) == 1).all() for each in marked):
        if mostly_first:
            return False
    elif not mostly_first:
        return True
    raise InputError(
        "Channel 0 may be the background or a region. Give include_background=False to leave it "
        "out, or include_background=True to score it."
        + " Either way, channel k is compared with label k."
        * against_labels
    )


def channel_regions(
    true: Batch, count: int, with_first: bool, asked: Mapping[str, Sequence[int]]
) -> dict[str, tuple[int, ...]]:
    """The channels that make up each region: by default one each, named by its number."""
    if not asked:
        return {str(channel): (channel,) for channel in range(0 if with_first else 1, count)}
    overlapping = true.channels > 1 and any(each[1:].sum(axis=0).max() > 1 for each in true.samples)
    if with_first or overlapping or max(map(max, asked.values())) >= count:
        raise InputError(
            f"The regions {listing(asked)} need one channel for each of their labels, after one "
            "for the background. To score each channel as it is, give --regions labels."
        )
    return {name: tuple(labels) for name, labels in asked.items()}


def region_of(sample: Array, channels: Sequence[int], *, is_map: bool = False) -> Array:
    """One region of a sample. Where `is_map`, the values are still to be thresholded."""
    if len(sample) > 1:
        return np.asarray(sample[list(channels)].max(axis=0))
    if not is_map:
        return select(as_labels(sample[0], "A mask"), channels)
    if 0 in channels:
        raise InputError("One map has no channel for the background. Omit include_background.")
    return np.asarray(sample[0])
