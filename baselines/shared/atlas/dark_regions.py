"""Regions far darker than a healthy template, judged by Bayes and left out of the registration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....benchmark.methods.method import Context, Needs, Scan, TrainingCase
from ....datasets.images.resampling import resample
from ....datasets.images.volume import Array, Volume
from ....datasets.preprocessing.intensity import UNITS_PER_LEVEL
from ....errors import InputError, listing
from ..checks import Settings, one_of, within
from ..components import closed
from ..examples import classes_on
from ..smoothing import ball, smoothed
from .atlas_files import atlas_file
from .controls import CONTROL_CHOICES, choose_controls, near_lesion
from .detector import Detector, first_present
from .sides import affected_side, mirrored
from .template_space import Placed, atlas_at

_MOST_POINTS = 15_000
_STEPS = 10
_CONVERGED_VOXELS = 0.02

_LEAST_BANDWIDTH_MM = 1.0
_MOST_SAMPLES = 4000

_IMAGES = "fa|t1|t1c"
_HIGHEST_FA = 1.5
_LOCATION_FWHM_MM = 8
# The template's tissue maps weigh as so many controls, to fill their gaps and calm their noise.
_TEMPLATE_WEIGHT = 2
_CONVERGED = 0.01

_PAPER = {
    "spacing_mm": 1.0,
    "controls": "auto",
    "fa_template": "",
    "drop": 0.3,
    "closing_mm": 4.0,
    "rounds": 5,
}


def refined(image: Array, target: Array, counted: Array, to_image: Array) -> Array:
    """Improve `to_image`, the 4×4 map from the target's voxels to the image's, over `counted`.

    Each Gauss–Newton step fits the image with a gain, an offset and a small affine motion of the
    target. With the gain and offset free, least squares maximises the correlation.
    """
    from scipy.ndimage import gaussian_filter, map_coordinates

    voxels = np.argwhere(counted)
    voxels = voxels[:: len(voxels) // _MOST_POINTS + 1]
    at, points = tuple(voxels.T), np.column_stack([voxels, np.ones(len(voxels))])
    image, target = gaussian_filter(image, 1), gaussian_filter(target, 1)
    motions = [slope[at][:, None] * points for slope in np.gradient(target)]
    solver = np.linalg.pinv(np.column_stack([*motions, target[at], points[:, 3]]))
    for _ in range(_STEPS):
        *motion, gain, _ = solver @ map_coordinates(image, to_image[:3] @ points.T, order=1)
        if gain <= 0:
            break
        step = np.zeros((4, 4))
        step[:3] = np.reshape(motion, (3, 4)) / gain
        to_image = to_image @ np.linalg.inv(np.eye(4) + step)
        if np.abs(step @ points.T).max() < _CONVERGED_VOXELS:
            break
    return to_image


@dataclass(frozen=True, eq=False)
class Regions:
    numbers: Array
    """Per voxel, 0 or the region's number from 1."""
    features: Array
    """Per region, the depth of its deepest voxel and the location map there: (R, 2)."""

    def mostly_in(self, mask: Array) -> Array:
        return np.asarray(np.bincount(self.numbers.ravel(), mask.ravel() - 0.5)[1:] >= 0)

    def mask_of(self, kept: Array) -> Array:
        return np.asarray(np.append(False, kept)[self.numbers])


def find_regions(candidates: Array, location: Array, spacing_mm: float) -> Regions:
    from scipy.ndimage import distance_transform_edt, label

    numbers = label(candidates, np.ones((3, 3, 3)))[0]
    depths, own = distance_transform_edt(candidates, spacing_mm)[candidates], numbers[candidates]
    deepest = np.lexsort((depths, own))[np.cumsum(np.bincount(own)[1:]) - 1]
    return Regions(numbers, np.column_stack([depths[deepest], location[candidates][deepest]]))


def _log_density(features: Array, samples: Array, cases: int) -> Array:
    """A Gaussian kernel density with Scott's bandwidth along each feature."""
    from scipy.spatial.distance import cdist
    from scipy.special import logsumexp

    samples = samples[:: len(samples) // _MOST_SAMPLES + 1]
    # The location map cannot tell apart less than one training lesion.
    least = _LEAST_BANDWIDTH_MM, 1 / cases
    widths = np.maximum(samples.std(axis=0) * len(samples) ** (-1 / 6), least)
    squares = cdist(features / widths, samples / widths, "sqeuclidean")
    return np.asarray(logsumexp(-squares / 2, axis=1) - np.log(len(samples) * widths.prod()))


def are_lesions(features: Array, lesions: Array, others: Array, prior: float, cases: int) -> Array:
    """`lesions` and `others` are the features of the regions in so many training `cases`."""
    if not (len(features) and len(lesions) and len(others)):
        return np.full(len(features), len(lesions) > 0)
    odds = _log_density(features, lesions, cases) - _log_density(features, others, cases)
    return np.asarray(odds > np.log((1 - prior) / prior))


def _check_fa(values: Array, source: object) -> Array:
    if np.percentile(values, 95) > _HIGHEST_FA:
        raise InputError(f"{source} is not an FA map from 0 to 1. Divide it by its scale factor.")
    return values


def _image(placed: Placed) -> Array:
    """FA as measured, or else T1 with tissue at 1."""
    prepared, images = placed.prepared, placed.scan.images
    name = first_present(prepared.modalities, _IMAGES)
    if name is None:
        raise InputError(
            f"The lesion mask needs fa, t1 or t1c, not only {listing(prepared.modalities)}."
            " Choose parcellation=lddmm."
        )
    if name != "fa":
        ratio = prepared.channels[prepared.modalities.index(name)] / UNITS_PER_LEVEL + 1
        return np.asarray(ratio * prepared.brain)
    stored = images["fa"]
    values = resample(Volume(np.nan_to_num(stored.data), stored.affine), prepared.grid).data
    _check_fa(values[prepared.brain], images.path("fa"))
    return np.asarray(values * prepared.brain)


def _realigned(placed: Placed, image: Array, healthy: Array, ignored: Array) -> Placed:
    """With its affine refined on the template's brain outside `ignored`."""
    from scipy.ndimage import binary_dilation

    own, template = placed.prepared.grid.affine, placed.atlas.grid.affine
    start = np.linalg.solve(placed.registration.scan_to_template @ own, template)
    counted = placed.atlas.brain & ~binary_dilation(ignored, iterations=2)
    affine = template @ np.linalg.inv(own @ refined(image, healthy, counted, start))
    return replace(placed, registration=replace(placed.registration, scan_to_template=affine))


def _either_side(location: Array, spacing_mm: float) -> Array:
    location = smoothed(location, _LOCATION_FWHM_MM, spacing_mm)
    return np.asarray(np.maximum(location, mirrored(location)))


class DarkRegionDetector(Detector):
    """A baseline by itself, and the lesion mask of the networks' masked registration."""

    needs = Needs(modalities=(_IMAGES,))
    profiles = {"quick": {**_PAPER, "spacing_mm": 2.0, "rounds": 3}, "paper": _PAPER}

    def prepare(self, scan: Scan, context: Context) -> None:
        _image(self.placed(scan, context))
        if context.settings["fa_template"] and "fa" not in scan.images:
            raise InputError("Setting fa_template needs FA maps. Add them, or leave it out.")

    def healthy_image(self, cases: Sequence[TrainingCase], context: Context) -> Array:
        """The controls' mean, drawn towards the template's tissues in the controls' contrast."""
        controls, self.learnt["controls"] = choose_controls(cases, context)
        atlas = atlas_at(context.settings["spacing_mm"])
        total, count = np.zeros((2, *atlas.grid.shape), np.float32)
        for case in context.progress.track(controls, "controls"):
            placed = self.placed(case.scan, context)
            healthy = ~near_lesion(case, placed, context)
            total += placed.to_template(_image(placed) * healthy)
            count += placed.to_template(healthy)
        seen = atlas.brain & (count > 0.5)
        levels = np.linalg.lstsq(atlas.tissues[:, seen].T, total[seen] / count[seen])[0]
        total += _TEMPLATE_WEIGHT * np.tensordot(levels, atlas.tissues, 1)
        return np.asarray(total / (count + _TEMPLATE_WEIGHT))

    def regions(self, placed: Placed, image: Array, location: Array, settings: Settings) -> Regions:
        dropped = self.arrays["healthy"] - placed.to_template(image) > settings["drop"]
        inside = placed.atlas.brain & (placed.to_template(placed.prepared.brain) > 0.5)
        return find_regions(dropped & inside, location, settings["spacing_mm"])

    def learn(self, cases: Sequence[TrainingCase], context: Context) -> None:
        settings, spacing = context.settings, context.settings["spacing_mm"]
        healthy = atlas_file(settings, "fa_template", labels=False)
        healthy = self.healthy_image(cases, context) if healthy is None else healthy
        self.arrays["healthy"] = healthy

        def lesion_of(case: TrainingCase, placed: Placed) -> Array:
            return placed.to_template(classes_on(placed.prepared.grid, case, context) > 0) > 0.5

        def on_the_right(case: TrainingCase) -> Array:
            lesion = lesion_of(case, self.placed(case.scan, context))
            return lesion if affected_side(lesion) == "right" else mirrored(lesion)

        ill = [case for case in cases if case.mask.any()]
        counts = sum(map(on_the_right, ill), np.zeros(healthy.shape, np.float32))
        features, truths = [], []
        for case in context.progress.track(ill, "fit"):
            location = _either_side((counts - on_the_right(case)) / max(len(ill) - 1, 1), spacing)
            placed = self.placed(case.scan, context)
            image = _image(placed)
            placed = _realigned(placed, image, healthy, np.zeros(healthy.shape, bool))
            regions = self.regions(placed, image, location, settings)
            features.append(regions.features)
            truths.append(regions.mostly_in(lesion_of(case, placed)))
        if not any(map(np.any, truths)):
            raise InputError(
                f"No training lesion lies {settings['drop']:g} below the healthy image, so "
                "there is nothing to learn. Train on a data set with darker lesions."
            )
        rows, truth = np.concatenate(features), np.concatenate(truths)
        self.arrays |= {"lesions": rows[truth], "others": rows[~truth]}
        self.arrays["location"] = _either_side(counts / len(ill), spacing)
        self.learnt["cases"] = len(ill)
        self.learnt["prior"] = float(np.mean([each.mean() for each in truths if len(each)]))

    def detect(self, placed: Placed, context: Context) -> Array:
        settings, arrays, image = context.settings, self.arrays, _image(placed)
        mask = np.zeros(placed.atlas.grid.shape, bool)
        rule = arrays["lesions"], arrays["others"], self.learnt["prior"], self.learnt["cases"]
        for _ in range(settings["rounds"]):
            placed = _realigned(placed, image, arrays["healthy"], mask)
            regions = self.regions(placed, image, arrays["location"], settings)
            found = regions.mask_of(are_lesions(regions.features, *rule))
            before, mask = mask, closed(found, ball(settings["closing_mm"], settings["spacing_mm"]))
            if np.sum(mask != before) <= _CONVERGED * mask.sum():
                break
        return placed.from_template(mask)

    @classmethod
    def check_settings(cls, settings: Settings) -> None:
        super().check_settings(settings)
        one_of(settings, "controls", CONTROL_CHOICES)
        within(settings, "drop", 0.01, 1)
        within(settings, "closing_mm", 0, 10)
        within(settings, "rounds", 1, 50)
        if (template := atlas_file(settings, "fa_template", labels=False)) is not None:
            _check_fa(template, f"Setting fa_template: {settings['fa_template']}")
