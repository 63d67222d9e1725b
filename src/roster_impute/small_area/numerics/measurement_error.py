"""The Ybarra-Lohr model: Fay-Herriot with covariates that have sampling errors of their own.

C is the covariance of the covariates' errors, c their covariance with the error of y, and
`T = s2 + b'Cb + psi - 2 b'c` the variance of a residual.
"""

from dataclasses import dataclass, replace

import numpy as np

from roster_impute.arrays import Bools, Floats, Ints
from roster_impute.errors import ConvergenceError
from roster_impute.progress import Progress
from roster_impute.small_area.numerics.eblup import positive

RELATIVE_TOLERANCE = 1e-12
MAX_ITERATIONS = 2000
# Plain iteration can cycle; after this many steps each one goes only part of the way.
UNDAMPED_ITERATIONS = 30
# Deleting each area in turn is O(m^2), so past this many areas they are deleted in groups.
MOST_SINGLE_DELETIONS = 1000
DELETION_GROUPS = 200


@dataclass(frozen=True, slots=True)
class NoisyData:
    """y (m) is NaN without a sample, and x is (m, p).

    q covariates have errors: `big_c` is (m, q, q), `small_c` is (m, q), and `loading` (q, p) turns
    the coefficients of x into theirs.
    """

    y: Floats
    x: Floats
    psi: Floats
    big_c: Floats
    small_c: Floats
    loading: Floats

    def take(self, rows: Bools) -> "NoisyData":
        by_area = (self.y, self.x, self.psi, self.big_c, self.small_c)
        y, x, psi, big_c, small_c = (values[rows] for values in by_area)
        return NoisyData(y, x, psi, big_c, small_c, self.loading)

    def errors(self, beta: Floats) -> tuple[Floats, Floats]:
        """b'Cb and b'c."""
        b = self.loading @ beta
        return self.big_c.reshape(len(self.y), -1) @ np.outer(b, b).ravel(), self.small_c @ b


@dataclass(frozen=True, slots=True)
class Parameters:
    """`corrected` is False where b is plain weighted least squares, as the fallback."""

    beta: Floats
    s2: float
    corrected: bool


@dataclass(frozen=True, slots=True)
class NoisyPrediction:
    synthetic: Floats
    estimate: Floats
    gamma: Floats
    g1: Floats
    residual_variance: Floats


@dataclass(frozen=True, slots=True)
class Jackknife:
    """`overcorrected` marks areas whose bias term was left out to keep the MSE positive."""

    mse: Floats
    overcorrected: Bools
    beta_covariance: Floats
    groups: int
    fallbacks: int


def estimate_parameters(data: NoisyData, start: Parameters | None = None) -> Parameters:
    """Iterate b and s2 to their fixed point on the sampled areas."""
    data = data.take(~np.isnan(data.y))
    data = replace(data, psi=positive(data.psi))
    beta = start.beta if start else np.linalg.lstsq(data.x, data.y)[0].astype(float)
    if start is None or start.corrected:
        try:
            return _fixed_point(data, beta, corrected=True)
        except np.linalg.LinAlgError:
            pass
    return _fixed_point(data, beta, corrected=False)


def _fixed_point(data: NoisyData, beta: Floats, corrected: bool) -> Parameters:
    for step in range(MAX_ITERATIONS):
        s2, total = _variances(data, beta)
        change = _coefficient_step(data, beta, 1 / total, corrected)
        # Relative to the residuals, or to the rounding of y where the fit is far closer than that.
        enough = RELATIVE_TOLERANCE * (np.sqrt(total.mean()) + 1e-2 * np.abs(data.y).max())
        if np.abs(data.x @ change).max() <= enough:
            return Parameters(beta, s2, corrected)
        beta = beta + change * min(1, UNDAMPED_ITERATIONS / (step + 1)) ** 0.5
    raise ConvergenceError(
        f"The measurement-error model did not converge in {MAX_ITERATIONS:,} steps. "
        "Drop the covariate whose errors are largest beside its spread."
    )


def _variances(data: NoisyData, beta: Floats) -> tuple[float, Floats]:
    """s2, and T."""
    bcb, bc = data.errors(beta)
    sampling = np.maximum(bcb + data.psi - 2 * bc, 1e-12 * data.psi)
    excess = np.sum((data.y - data.x @ beta) ** 2 - sampling)
    s2 = max(0.0, float(excess) / (data.x.shape[0] - data.x.shape[1]))
    return s2, s2 + sampling


def _coefficient_step(data: NoisyData, beta: Floats, w: Floats, corrected: bool) -> Floats:
    """From beta to `[sum w (xx' - C)]^-1 sum w (xy - c)`. LinAlgError if that is indefinite."""
    wx = data.x * w[:, None]
    matrix, score = wx.T @ data.x, (data.y - data.x @ beta) @ wx
    if corrected:
        noise = data.loading.T @ np.tensordot(w, data.big_c, axes=1) @ data.loading
        matrix, score = matrix - noise, score + noise @ beta - w @ data.small_c @ data.loading
        np.linalg.cholesky(matrix)
    return np.linalg.solve(matrix, score).astype(float)


def predict(data: NoisyData, parameters: Parameters) -> NoisyPrediction:
    sampled = ~np.isnan(data.y)
    bcb, bc = data.errors(parameters.beta)
    total = parameters.s2 + bcb + data.psi - 2 * bc
    pull = np.divide(data.psi - bc, total, out=np.zeros_like(total), where=sampled & (total > 0))
    synthetic = data.x @ parameters.beta
    return NoisyPrediction(
        synthetic=synthetic,
        estimate=np.where(sampled, data.y - pull * (data.y - synthetic), synthetic),
        gamma=np.where(sampled, 1 - pull, 0),
        g1=np.where(sampled, np.maximum(data.psi - pull**2 * total, 0), parameters.s2 + bcb),
        residual_variance=total,
    )


def _deletion_groups(data: NoisyData) -> tuple[Ints, int]:
    """The turn at which each area is deleted (-1 without a sample), and the number of turns."""
    sampled = ~np.isnan(data.y)
    m = int(sampled.sum())
    groups = m if m <= MOST_SINGLE_DELETIONS else DELETION_GROUPS
    return np.where(sampled, np.cumsum(sampled) % groups, -1), groups


def indispensable(data: NoisyData) -> Bools:
    """The areas whose deletion leaves a coefficient unknown. x must be orthonormal."""
    group, groups = _deletion_groups(data)
    found = np.zeros(len(group), dtype=bool)
    for deleted in range(groups):
        rows = group == deleted
        left, values, _ = np.linalg.svd(data.x[rows], full_matrices=False)
        found[rows] = (values[0] > 1 - 1e-9) & (np.abs(left[:, 0]) > 1e-6)
    return found


def jackknife(data: NoisyData, parameters: Parameters, progress: Progress) -> Jackknife:
    """The MSE of Jiang, Lahiri and Wan: g1 less its bias, plus the spread from refitting."""
    group, groups = _deletion_groups(data)
    full = predict(data, parameters)
    bias, spread, refits = np.zeros(len(group)), np.zeros(len(group)), []
    for deleted in range(groups):
        refits.append(estimate_parameters(data.take(group != deleted), parameters))
        without = predict(data, refits[-1])
        bias += without.g1 - full.g1
        spread += (without.estimate - full.estimate) ** 2
        progress(deleted + 1, groups)
    factor = (groups - 1) / groups
    uncorrected = full.g1 + factor * spread
    overcorrected = uncorrected < factor * bias
    shifts = np.array([refit.beta - parameters.beta for refit in refits])
    return Jackknife(
        mse=np.where(overcorrected, uncorrected, uncorrected - factor * bias),
        overcorrected=overcorrected,
        beta_covariance=factor * shifts.T @ shifts,
        groups=groups,
        fallbacks=sum(refit.corrected != parameters.corrected for refit in refits),
    )
