"""Fitting the template to a head by Gauss-Newton steps on sampled points, coarse to fine.

A warp is a matrix of polynomial coefficients that takes template points into the scan. Its first
four rows are an affine. At each step the scan's intensities are regressed on the template's
tissue shares, and points that fit badly, lesions above all, lose their weight.
"""

from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

from ...errors import InputError
from ..images.volume import Array, Volume
from .head import SPACING_MM, Head
from .head_model import BRAIN_CENTRE_MM, BRAIN_RADIUS_MM, Probes, template_probes

_USUAL_SCALE = 0.92
_CROWN_TO_CENTRE_MM = 80
_THINNEST_MM = 30
_PITCHES_DEGREES = (0, -20, 20, -40, 40)
_BRIGHTEST = 1.6
_MOST_STEPS = 25
_SETTLED_MM = 0.03
_SAME_WITHIN_MM = 6.0
_OUTLIER_SIGMAS = 2.5
_FEWEST_POINTS = 100
# Weights, against the squared error in sigmas, of a change of size or shape and of bending.
_STRETCH_COST = 2.0
_BEND_COST = 3e-4


def register_affine(head: Head, cache: Path) -> Array:
    """The 4×4 affine from the scan's world to the template's."""
    extent_mm = min(head.outline.shape) * SPACING_MM
    if extent_mm < _THINNEST_MM:
        raise InputError(
            f"it spans only {extent_mm:.0f} mm, and finding the brain or aligning it to the "
            f"template takes at least {_THINNEST_MM} mm. Give the whole volume."
        )
    coarse, middle, fine = template_probes(head.has_skull, cache)
    starts = _starts(head)
    size = _size(starts[0])
    # A blurred head is nearly a ball, so only the middle level can tell the starts apart.
    image = _blurred(head, coarse.blur_mm)
    warps = _distinct([_fit(image, coarse, start, size) for start in starts])
    image = _blurred(head, middle.blur_mm)
    warps = [_fit(image, middle, warp, size) for warp in warps]
    misfits = [_misfit(image, middle, warp) for warp in warps]
    if not np.isfinite(min(misfits)):
        raise InputError("no head was found in it. Check the image and its voxel size.")
    warp = _fit(_blurred(head, fine.blur_mm), fine, warps[np.argmin(misfits)], size)
    to_scan = np.eye(4)
    to_scan[:3, :3] = warp[1:].T / BRAIN_RADIUS_MM
    to_scan[:3, 3] = warp[0] - to_scan[:3, :3] @ BRAIN_CENTRE_MM
    return np.linalg.inv(to_scan)


def bend_to_template(head: Head, scan_to_template: Array, points: Array, cache: Path) -> Array:
    """Where scan points lie in the template under a cubic warp, which follows the skull's shape."""
    to_scan = np.linalg.inv(scan_to_template)
    levels = template_probes(head.has_skull, cache)[1:]
    anchors = levels[-1].points
    warp = np.linalg.lstsq(_monomials(anchors, 3), apply_affine(to_scan, anchors))[0]
    size = _size(warp)
    for probes in levels:
        warp = _fit(_blurred(head, probes.blur_mm), probes, warp, size)
    # The bend is slight, so its inverse is nearly a cubic too.
    landed = apply_affine(scan_to_template, _monomials(anchors, 3) @ warp)
    inverse = np.linalg.lstsq(_monomials(landed, 3), anchors)[0]
    return np.asarray(_monomials(apply_affine(scan_to_template, points), 3) @ inverse)


def _monomials(points: Array, degree: int) -> Array:
    factors = [np.ones(len(points)), *((points - BRAIN_CENTRE_MM) / BRAIN_RADIUS_MM).T]
    choices = combinations_with_replacement(factors, degree)
    return np.stack([np.prod(chosen, axis=0) for chosen in choices], axis=1)


def _blurred(head: Head, blur_mm: float) -> Volume:
    # Scalp fat and acute lesions would otherwise outweigh the brain.
    clipped = np.clip(head.image.data, 0, _BRIGHTEST)
    blurred = gaussian_filter(clipped, blur_mm / SPACING_MM, mode="nearest", truncate=3)
    return Volume(blurred, head.image.affine)


def _starts(head: Head) -> list[Array]:
    """First guesses from the outline alone, as a header's origin may be anywhere."""
    points = apply_affine(head.image.affine, np.argwhere(head.outline)[::7])
    if head.has_skull:
        # However much neck the scan holds, the brain lies just under the crown.
        crown = points[:, 2].max()
        centre = points[points[:, 2] > crown - 1.5 * _CROWN_TO_CENTRE_MM].mean(axis=0)
        centres = [np.array([*centre[:2], crown - _CROWN_TO_CENTRE_MM + up]) for up in (0, 20)]
        scale = _USUAL_SCALE
    else:
        centres = [points.mean(axis=0)]
        # The two longest axes give the size even when slices are missing. The template's
        # points have a standard deviation of 36 mm along them.
        scale = float(np.prod(np.linalg.eigvalsh(np.cov(points.T))[1:]) ** 0.25 / 36)
    turns = [Rotation.from_euler("x", pitch, degrees=True) for pitch in _PITCHES_DEGREES]
    return [
        np.vstack([centre, turn.as_matrix().T * scale * BRAIN_RADIUS_MM])
        for centre in centres
        for turn in turns
    ]


def _fit(image: Volume, probes: Probes, warp: Array, size: float) -> Array:
    basis = _monomials(probes.points, 1 if len(warp) == 4 else 3)
    robust = np.ones(len(basis))
    for _ in range(_MOST_STEPS):
        values, slopes, inside = _sample(image, basis @ warp)
        if inside.sum() < _FEWEST_POINTS or np.ptp(values[inside]) == 0:
            break
        weights = robust * inside
        jacobian = (basis[:, :, None] * slopes[:, None, :]).reshape(len(basis), -1)
        # The misfit is relative to the variance, or the template would shrink into a flat region.
        centred = values - np.average(values, weights=weights)
        variance_slope = (weights * centred) @ jacobian / ((weights * centred) @ centred)
        columns = np.column_stack([values, jacobian - np.outer(values, variance_slope)])
        # Take out all that a change of contrast could explain.
        weighted = probes.terms.T * weights
        columns -= probes.terms @ np.linalg.lstsq(weighted @ probes.terms, weighted @ columns)[0]
        residuals, jacobian = columns[:, 0], columns[:, 1:]
        sigma = 1.4826 * np.median(np.abs(residuals[inside])) + 0.02
        robust = 1 / (1 + (residuals / (_OUTLIER_SIGMAS * sigma)) ** 2)
        weighted = jacobian.T * (robust * inside / (inside.sum() * sigma**2))
        stiffness, pull = _prior(warp, size)
        step = np.linalg.solve(weighted @ jacobian + stiffness, pull - weighted @ residuals)
        warp = warp + step.reshape(warp.shape)
        if np.abs(basis @ step.reshape(warp.shape)).mean() < _SETTLED_MM * probes.blur_mm / 3:
            break
    return warp


def _distinct(warps: list[Array]) -> list[Array]:
    kept: list[Array] = []
    for warp in warps:
        if all(np.abs(warp - other).max() > _SAME_WITHIN_MM for other in kept):
            kept.append(warp)
    return kept


def _misfit(image: Volume, probes: Probes, warp: Array) -> float:
    """The mean error over all points plus that over the brain's, against the brain's brightness."""
    values, _, inside = _sample(image, _monomials(probes.points, 1) @ warp)
    values, terms, brain = values[inside], probes.terms[inside], probes.in_brain[inside]
    if _size(warp) <= 0 or np.count_nonzero(values[brain]) < _FEWEST_POINTS:
        return np.inf
    errors = np.abs(values - terms @ np.linalg.lstsq(terms, values)[0])
    return float((errors.mean() + errors[brain].mean()) / values[brain].mean())


def _size(warp: Array) -> float:
    return float(np.cbrt(np.linalg.det(warp[1:4])))


def _prior(warp: Array, size: float) -> tuple[Array, Array]:
    """Curvature and gradient of a pull towards the nearest rotation at the expected size."""
    left, _, right = np.linalg.svd(warp[1:4])
    target = np.zeros_like(warp)
    target[0], target[1:4] = warp[0], left @ right * size
    costs = np.full(warp.shape, _BEND_COST)
    costs[0], costs[1:4] = 1e-6, _STRETCH_COST / size**2
    return np.diag(costs.ravel()), (costs * (target - warp)).ravel()


def _sample(image: Volume, points: Array) -> tuple[Array, Array, Array]:
    """Trilinear values at world points, their gradients per mm, and which lie in the image."""
    to_voxels = np.linalg.inv(image.affine)
    voxels = apply_affine(to_voxels, points)
    shape = np.array(image.data.shape)
    inside = ((voxels >= -0.5) & (voxels <= shape - 0.5)).all(axis=1)
    corner = np.clip(np.floor(voxels), 0, shape - 2).astype(int)
    x, y, z = np.clip(voxels - corner, 0, 1).T
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    offsets = np.tensordot(strides, np.indices((2, 2, 2)), 1)
    cube = image.data.ravel()[offsets[..., None] + corner @ strides]

    def blend(pair: Array, share: Array) -> Array:
        return np.asarray(pair[0] + share * (pair[1] - pair[0]))

    square = blend(cube, x)
    line = blend(square, y)
    slopes = [
        blend(blend(cube[1] - cube[0], y), z),
        blend(square[1] - square[0], z),
        line[1] - line[0],
    ]
    return blend(line, z), np.column_stack(slopes) @ to_voxels[:3, :3], inside
