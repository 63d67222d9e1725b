"""The multivariate Fay-Herriot model: `y = A beta + v + e`, Var(v) = D, Var(e) = Psi known.

There are m areas, k responses and p coefficients in all. `W = (D + Psi)^-1` is taken over the
responses that an area has, and is zero elsewhere, so a missing response needs no special case.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Literal

import numpy as np
from scipy.optimize import minimize, root

from roster_impute.arrays import Bools, Floats
from roster_impute.errors import ConvergenceError
from roster_impute.small_area.numerics.eblup import SMALLEST_PSI

Method = Literal["reml", "qm"]
Structure = Literal["unstructured", "diagonal"]

MAX_ITERATIONS = 1000
# On the slope of the restricted likelihood, relative to the total weight.
TOLERANCE = 1e-6
# Variances below this, on the scale where a response's total variance is about 1, are zero.
ZERO_VARIANCE = 1e-11


@dataclass(frozen=True, slots=True)
class MultivariateEblup:
    """Arrays by area have shape (m, k). `singular` says that D is on its boundary."""

    d: Floats
    beta: Floats
    beta_covariance: Floats
    synthetic: Floats
    estimate: Floats
    gamma: Floats
    mse: Floats
    singular: bool


@dataclass(frozen=True, slots=True)
class _Data:
    """y (m, k) is 0 where not `observed`; a is (m, k, p); psi is (m, k, k)."""

    y: Floats
    a: Floats
    psi: Floats
    observed: Bools

    @property
    def both(self) -> Bools:
        return self.observed[:, :, None] & self.observed[:, None, :]


@dataclass(frozen=True, slots=True)
class _Fit:
    """Generalised least squares at one value of D. `scaled` is W times the residuals."""

    w: Floats
    wa: Floats
    q: Floats
    beta: Floats
    scaled: Floats
    deviance: float

    @property
    def slope(self) -> Floats:
        """The derivative of the restricted deviance in D."""
        lost = np.tensordot(self.wa @ self.q, self.wa, axes=([0, 2], [0, 2]))
        return np.asarray(self.w.sum(axis=0) - lost - self.scaled.T @ self.scaled)


def multivariate_eblup(
    y: Floats, bases: Sequence[Floats], psi: Floats, method: Method, structure: Structure
) -> MultivariateEblup:
    """y is NaN where missing. Each basis is orthonormal over the areas that have its response."""
    observed = ~np.isnan(y)
    y, psi = np.nan_to_num(y), np.nan_to_num(psi)
    moments = moment_covariance(y, bases, psi, observed)
    typical_psi = [np.median(v[v > 0]) for v in np.einsum("ikk->ki", psi)]
    # One scale for all responses makes the projection and the tolerances free of units.
    scale = np.sqrt(np.maximum(np.diag(moments), 0) + typical_psi)
    square = np.outer(scale, scale)
    k = len(scale)
    data = _Data(y / scale, _stack(bases), psi / square + SMALLEST_PSI * np.eye(k), observed)
    free = np.eye(k, dtype=bool) | (structure == "unstructured")
    d = _nearest_covariance(moments / square * free)
    if method == "reml":
        d = _restricted_maximum(data, d, free)
    fit = _fit(data, d)
    directions = _directions(free)
    spread = (
        _reml_spread(fit, directions) if method == "reml" else _moment_spread(data, d, directions)
    )
    gain = d @ fit.w
    synthetic = data.a @ fit.beta
    exact = observed & (np.einsum("ikk->ik", psi) == 0)
    beta_scale = np.repeat(scale, [basis.shape[1] for basis in bases])
    return MultivariateEblup(
        d=d * square,
        beta=fit.beta * beta_scale,
        beta_covariance=fit.q * np.outer(beta_scale, beta_scale),
        synthetic=synthetic * scale,
        estimate=np.where(exact, y, (synthetic + fit.scaled @ d) * scale),
        gamma=np.where(exact, 1, np.einsum("ikk->ik", gain)),
        mse=np.where(exact, 0, _mse(data, fit, d, directions, spread) * scale**2),
        singular=bool(np.linalg.eigvalsh(d)[0] < ZERO_VARIANCE),
    )


def moment_covariance(y: Floats, bases: Sequence[Floats], psi: Floats, observed: Bools) -> Floats:
    """The unbiased `(r1'r2 - sum_j psi12_j (M1 M2)_jj) / tr(M1 M2)`, for every pair."""
    u = [basis * observed[:, [s]] for s, basis in enumerate(bases)]
    residuals = [y[:, s] - u[s] @ (y[:, s] @ u[s]) for s in range(len(u))]
    leverage = [np.sum(basis**2, axis=1) for basis in u]
    d = np.empty((len(u), len(u)))
    for s, t in combinations_with_replacement(range(len(u)), 2):
        shared = np.sum((u[s] @ (u[s].T @ u[t])) * u[t], axis=1)
        diagonal = (observed[:, s] & observed[:, t]) * (1 - leverage[s] - leverage[t] + shared)
        excess = residuals[s] @ residuals[t] - psi[:, s, t] @ diagonal
        d[s, t] = d[t, s] = excess / diagonal.sum() if diagonal.any() else 0
    return d


def _stack(bases: Sequence[Floats]) -> Floats:
    response = np.repeat(np.arange(len(bases)), [basis.shape[1] for basis in bases])
    return np.asarray(np.hstack(bases)[:, None, :] * (response == np.arange(len(bases))[:, None]))


def _nearest_covariance(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.where(values > ZERO_VARIANCE, values, 0)) @ vectors.T)


def _directions(free: Bools) -> Floats:
    """The derivative of D in each of its free entries."""
    rows, columns = np.nonzero(np.triu(free))
    directions = np.zeros((len(rows), *free.shape))
    directions[range(len(rows)), rows, columns] = directions[range(len(rows)), columns, rows] = 1
    return directions


def _fit(data: _Data, d: Floats) -> _Fit:
    total = np.where(data.both, d + data.psi, np.eye(len(d)))
    w = np.linalg.inv(total) * data.both
    wa = w @ data.a
    q = np.linalg.inv(np.tensordot(data.a, wa, axes=([0, 1], [0, 1]))).astype(float)
    beta = q @ np.tensordot(data.y, wa, axes=2)
    residuals = data.y - data.a @ beta
    scaled = np.einsum("ikl,il->ik", w, residuals)
    log_determinants = np.linalg.slogdet(total)[1].sum() - np.linalg.slogdet(q)[1]
    return _Fit(w, wa, q, beta, scaled, float(log_determinants + np.sum(scaled * residuals)))


def _restricted_maximum(data: _Data, start: Floats, free: Bools) -> Floats:
    """REML over `D = L L'`, which is positive semi-definite for every square L."""

    def factor(entries: Floats) -> Floats:
        matrix = np.zeros(free.shape)
        matrix[free] = entries
        return matrix

    def deviance(entries: Floats) -> tuple[float, Floats]:
        lower = factor(entries)
        fit = _fit(data, lower @ lower.T)
        return fit.deviance / len(data.y), 2 * (fit.slope @ lower)[free] / len(data.y)

    def slope(entries: Floats) -> Floats:
        return deviance(entries)[1]

    # L = 0 is a stationary point whatever the data, so start away from it.
    first = np.linalg.cholesky(start + 0.1 * np.eye(len(start)))[free]
    search = minimize(
        deviance, first, jac=True, method="BFGS", options={"gtol": 1e-7, "maxiter": MAX_ITERATIONS}
    )
    # Comparing deviances stalls at half the digits; solving for a zero slope finds the rest.
    polished = root(slope, search.x, method="lm").x
    for entries in (polished, search.x):
        d = _nearest_covariance(factor(entries) @ factor(entries).T) * free
        if deviance(entries)[0] <= search.fun + 1e-10 and _is_maximum(_fit(data, d), d, free):
            return d
    raise ConvergenceError(
        "The REML estimate of the area effects' covariance did not converge. "
        "Method 'qm' needs no iteration."
    )


def _is_maximum(fit: _Fit, d: Floats, free: Bools) -> bool:
    """No direction that keeps D a covariance lowers the deviance."""
    slope = fit.slope * free / np.trace(fit.w.sum(axis=0))
    return bool(np.abs(slope @ d).max() < TOLERANCE and np.linalg.eigvalsh(slope)[0] > -TOLERANCE)


def _reml_spread(fit: _Fit, directions: Floats) -> Floats:
    """The covariance of D's free entries: the inverse of the information `tr(P Ea P Eb) / 2`."""
    lost = fit.wa @ fit.q @ fit.wa.transpose(0, 2, 1)
    pairs = np.tensordot(fit.w, fit.w - 2 * lost, axes=(0, 0))
    within = np.einsum("klmn,alm,bnk->ab", pairs, directions, directions)
    blocks = np.einsum("kplq,akl->apq", np.tensordot(fit.wa, fit.wa, axes=(0, 0)), directions)
    between = np.einsum("apq,bqp->ab", fit.q @ blocks, fit.q @ blocks)
    return np.linalg.pinv((within + between) / 2, hermitian=True)


def _moment_spread(data: _Data, d: Floats, directions: Floats) -> Floats:
    """The covariance of D's free entries, each a mean of products of normal residuals."""
    total = (d + data.psi) * data.both
    means = (
        directions
        / np.maximum(np.tensordot(directions, data.both.sum(axis=0), 2), 1)[:, None, None]
    )
    weighted = np.einsum("akl,ikl,ilm->aikm", means, data.both, total)
    return np.asarray(2 * np.einsum("aikm,bimk->ab", weighted, weighted))


def _mse(data: _Data, fit: _Fit, d: Floats, directions: Floats, spread: Floats) -> Floats:
    """The diagonal of `g1 + g2 + 2 g3`, with `B = I - D W`."""
    b = np.eye(len(d)) - d @ fit.w
    g1 = np.einsum("ikk->ik", b @ d)
    ba = b @ data.a
    g2 = np.sum((ba @ fit.q) * ba, axis=2)
    wobble = np.einsum("ab,akl,bmn->lmkn", spread, directions, directions)
    g3 = np.sum((b @ np.tensordot(fit.w, wobble, axes=2)) * b, axis=2)
    return np.asarray(np.maximum(g1, 0) + g2 + 2 * np.maximum(g3, 0))
