"""Healthy tissue, oedema and core as Gaussians of one scan: started by EM, and then sampled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....datasets.images.volume import Array
from ...shared.shapes.shape_prior import bright_modality, log_odds
from ...shared.tissues.atlas_mixture import (
    FLUID,
    GREY,
    WHITE,
    Mixture,
    Voxels,
    fit_mixture,
    moments,
    posteriors,
    refit,
    typical,
)

_OTHER, _OEDEMA, _CORE = range(FLUID + 1, FLUID + 4)
# The tissue of each Gaussian. EM has one for the core, and sampling has all three.
_TISSUES = np.array([WHITE, GREY, FLUID, FLUID, _OTHER, _OEDEMA, _CORE, _CORE, _CORE])
_OEDEMA_ROW, _CORE_ROW = 5, 6
_OTHER_PRIOR = 0.1
_WEIGHT_PSEUDO_COUNT = 1000
_COVARIANCE_PRIOR_SHARE = 0.2

ShapeOdds = Callable[[Array], Array]


@dataclass(frozen=True)
class TumourModel:
    modalities: Sequence[str]
    tumour_share: float
    """Of the brain, in the training masks."""
    core_share: float
    """Of the tumour."""
    oedema_factor: float
    em_rounds: int
    bias_degree: int

    def start(self, voxels: Voxels) -> tuple[Mixture, Voxels, Array]:
        """EM under a constant prior: the mixture, the corrected voxels and their components."""
        other = np.full_like(voxels.atlas[:1], _OTHER_PRIOR)
        healthy = np.concatenate([voxels.atlas, other]) / (1 + _OTHER_PRIOR)
        tumour = np.outer([1 - self.core_share, self.core_share], np.ones(other.size))
        atlas = np.concatenate([healthy * (1 - self.tumour_share), tumour * self.tumour_share])
        mixture, fitted = fit_mixture(
            replace(voxels, atlas=atlas.astype(np.float32)),
            self._first_guess(voxels),
            self.em_rounds,
            lambda *given: self._with_bright_oedema(refit(*given)),
            self.bias_degree,
        )
        rows = mixture.log_joint(fitted.values, np.log(fitted.atlas)).argmax(axis=0)
        return mixture, replace(fitted, atlas=healthy), rows

    def _first_guess(self, voxels: Voxels) -> Mixture:
        """Tumour starts as its usual share of the brightest voxels, and core as what enhances."""
        values = voxels.values
        bright = values[bright_modality(self.modalities)]
        tumour = bright >= np.quantile(bright, 1 - self.tumour_share)
        contrast = values[self.modalities.index("t1c")] if "t1c" in self.modalities else bright
        core = tumour & (contrast >= np.quantile(contrast[tumour], 1 - self.core_share))
        white, grey, fluid = voxels.atlas * ~tumour
        darker = values[0] < moments(values, fluid)[0][0]
        healthy = [typical(values, white), typical(values, grey), fluid * darker, fluid * ~darker]
        gaussians = [moments(values, each) for each in (*healthy, tumour & ~core, core)]
        gaussians.insert(
            _OEDEMA_ROW - 1, (np.percentile(values, 30, axis=1), _usual_spread(values))
        )
        means, covariances = map(np.array, zip(*gaussians, strict=True))
        weights = np.array([1, 1, 0.5, 0.5, 1, 1, 1])
        mixture = Mixture(_TISSUES[: len(weights)], weights, means, covariances)
        return self._with_bright_oedema(mixture)

    def _with_bright_oedema(self, mixture: Mixture) -> Mixture:
        """The nearest mixture whose oedema is bright enough against its white matter."""
        bright, means = bright_modality(self.modalities), mixture.means.copy()
        lacking = self.oedema_factor * means[WHITE, bright] - means[_OEDEMA_ROW, bright]
        direction = mixture.covariances[_OEDEMA_ROW, bright]
        means[_OEDEMA_ROW] += max(lacking, 0) * direction / direction[bright]
        return replace(mixture, means=means)

    def sample(
        self,
        voxels: Voxels,
        shapes: tuple[ShapeOdds, ShapeOdds | None],
        kept: Sequence[bool],
        random: np.random.Generator,
    ) -> Array:
        """Per brain voxel, the share of kept sweeps in oedema, other core and enhancing core.

        `shapes` give the log-odds of tumour and of core. Without the second, core is as likely
        in one part of the tumour as in any other.
        """
        mixture, voxels, rows = self.start(voxels)
        share = max(float(np.mean(rows >= _OEDEMA_ROW)), 1e-4)
        shifts = [
            log_odds(share * part) - log_odds(self.tumour_share * part)
            for part in (1, self.core_share)
        ]
        mixture = self._seed_core(mixture, rows, random)
        log_priors = np.concatenate([np.log(voxels.atlas), np.zeros_like(voxels.atlas[:2])])
        votes = np.zeros((3, len(rows)), np.float32)
        for keep in kept:
            mixture = self._draw_mixture(mixture, voxels.values, rows, random)
            tumour = shapes[0](voxels.volume(rows >= _OEDEMA_ROW))[voxels.brain] + shifts[0]
            if shapes[1]:
                core = shapes[1](voxels.volume(rows >= _CORE_ROW))[voxels.brain] + shifts[1]
                log_priors[_OEDEMA], log_priors[_CORE] = tumour, tumour + core
            else:
                log_priors[_OEDEMA:] = tumour + np.log([[1 - self.core_share], [self.core_share]])
            shares, _ = posteriors(mixture.log_joint(voxels.values, log_priors))
            rows = _draw_rows(shares, random)
            if keep:
                enhancing = rows == self._enhancing_row(mixture)
                votes += [rows == _OEDEMA_ROW, (rows >= _CORE_ROW) & ~enhancing, enhancing]
        return votes / np.float32(sum(kept))

    def _enhancing_row(self, mixture: Mixture) -> int:
        if "t1c" not in self.modalities:
            return _CORE_ROW
        return _CORE_ROW + int(mixture.means[_CORE_ROW:, self.modalities.index("t1c")].argmax())

    def _seed_core(self, mixture: Mixture, rows: Array, random: np.random.Generator) -> Mixture:
        """Give oedema voxels to two more core Gaussians, until the core has its usual share."""
        lacking = self.core_share * np.sum(rows >= _OEDEMA_ROW) - np.sum(rows == _CORE_ROW)
        seeds = random.permutation(np.flatnonzero(rows == _OEDEMA_ROW))[: max(int(lacking), 0)]
        rows[seeds] = _CORE_ROW + random.integers(1, 3, len(seeds))
        copies = [*range(_CORE_ROW + 1), _OEDEMA_ROW, _OEDEMA_ROW]
        return Mixture(
            _TISSUES, mixture.weights[copies], mixture.means[copies], mixture.covariances[copies]
        )

    def _draw_mixture(
        self, mixture: Mixture, values: Array, rows: Array, random: np.random.Generator
    ) -> Mixture:
        """Parameters from their posterior. A Gaussian with next to no voxels stays as it is."""
        from scipy.stats import invwishart

        means, covariances = mixture.means.copy(), mixture.covariances.copy()
        counts, spread = np.bincount(rows, minlength=len(_TISSUES)), _usual_spread(values)
        for row in np.flatnonzero(counts > len(values) + 2):
            count = counts[row]
            mean, scatter = moments(values[:, rows == row], np.ones(count))
            means[row] = random.multivariate_normal(mean, covariances[row] / count)
            if row == _OEDEMA_ROW:
                drawn = replace(mixture, means=means, covariances=covariances)
                means = self._with_bright_oedema(drawn).means
            scatter += np.outer(mean - means[row], mean - means[row])
            prior = _COVARIANCE_PRIOR_SHARE * count * (row >= _OEDEMA_ROW)
            scale = count * scatter + prior * spread
            covariances[row] = invwishart.rvs(count + prior, scale, random_state=random)
        weights = random.gamma(_WEIGHT_PSEUDO_COUNT + counts)
        weights /= np.bincount(_TISSUES, weights)[_TISSUES]
        return Mixture(_TISSUES, weights, means, covariances)


def _usual_spread(values: Array) -> Array:
    return np.diag(values.var(axis=1) / len(_TISSUES) + 1e-4)


def _draw_rows(shares: Array, random: np.random.Generator) -> Array:
    left, rows = random.random(shares.shape[1], np.float32), np.zeros(shares.shape[1], np.uint8)
    for share in shares[:-1]:
        left -= share
        rows += left >= 0
    return rows
