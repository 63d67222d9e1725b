"""Synthetic estimators of domain totals, with design variances and an MSE that counts the bias.

i is a domain, g a post-stratum, and ^ marks a weighted sum over the sample. Each estimator is a
weighted sum over the domain's own units plus a combination of the post-strata's coefficients,
which is also the form that its variance is computed in.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import erfcx

from roster_impute.arrays import Floats, Ints
from roster_impute.small_area.numerics.survey import SurveyDesign, sums


@dataclass(frozen=True, slots=True)
class Domains:
    """y, x (n, p), `area` and `poststratum` are by unit; `totals` is X_ig, of shape (I, G, p)."""

    y: Floats
    x: Floats
    area: Ints
    poststratum: Ints
    totals: Floats
    design: SurveyDesign

    def weighted(self, values: Floats) -> Floats:
        """The weighted sum in each domain."""
        return sums(self.area, self.design.weight * values, len(self.totals))

    def weighted_cells(self, values: Floats) -> Floats:
        """The weighted sums of each column of `values`, by domain and post-stratum."""
        areas, groups = self.totals.shape[:2]
        cell = self.area * groups + self.poststratum
        columns = [sums(cell, self.design.weight * v, areas * groups) for v in values.T]
        return np.stack(columns, axis=1).reshape(areas, groups, -1)


@dataclass(frozen=True, slots=True)
class Coefficients:
    """beta is (G, p). `influence` holds each cluster's part in the error of beta, flattened."""

    beta: Floats
    residuals: Floats
    influence: csr_array


@dataclass(frozen=True, slots=True)
class Linearised:
    """Estimates by domain, whose error is that of `sum(w own)` over the domain plus `slope . beta`.

    `own` is by unit, and `slope` has shape (I, G, p).
    """

    value: Floats
    own: Floats
    slope: Floats


def fit_coefficients(data: Domains, instruments: Floats) -> Coefficients:
    """Solve `sum w z (y - x'beta) = 0` in each post-stratum.

    z = 1 gives the ratio Y^/X^, and z = x / k generalised least squares with Var(y) ~ k.
    """
    groups, p = data.totals.shape[1:]
    wz = instruments * data.design.weight[:, None]
    beta, pull = np.empty((groups, p)), np.empty_like(wz)
    for g in range(groups):
        rows = data.poststratum == g
        pull[rows] = np.linalg.solve(wz[rows].T @ data.x[rows], wz[rows].T).T
        beta[g] = data.y[rows] @ pull[rows]
    residuals = data.y - np.sum(data.x * beta[data.poststratum], axis=1)
    return Coefficients(beta, residuals, _influence(data, pull * residuals[:, None]))


def unadjusted_coefficients(data: Domains) -> Coefficients:
    """`Y^_g / X_g`, with the known total below the line."""
    known = data.totals.sum(axis=0)[data.poststratum]
    parts = (data.design.weight * data.y)[:, None] / known
    beta = sums(data.poststratum, parts[:, 0], data.totals.shape[1])[:, None]
    residuals = data.y - (data.x * beta[data.poststratum])[:, 0]
    return Coefficients(beta, residuals, _influence(data, parts))


def _influence(data: Domains, parts: Floats) -> csr_array:
    groups, p = data.totals.shape[1:]
    column = data.poststratum[:, None] * p + np.arange(p)
    return data.design.cluster_totals(parts, column, groups * p)


def synthetic_totals(data: Domains, fit: Coefficients, totals: Floats) -> Linearised:
    """`sum_g X_ig' beta_g`."""
    return Linearised(np.tensordot(totals, fit.beta, axes=2), np.zeros(len(data.y)), totals)


def expansion_totals(data: Domains) -> Linearised:
    """The Horvitz-Thompson `Y^_i`."""
    return Linearised(data.weighted(data.y), data.y, np.zeros_like(data.totals))


def regression_totals(data: Domains, fit: Coefficients) -> Linearised:
    """The survey regression estimator: the synthetic total plus the domain's weighted residuals."""
    value = np.tensordot(data.totals, fit.beta, axes=2) + data.weighted(fit.residuals)
    return Linearised(value, fit.residuals, data.totals - data.weighted_cells(data.x))


def damped_regression_totals(
    data: Domains, fit: Coefficients, estimated: Floats, known: Floats
) -> Linearised:
    """The same, with the residuals scaled down where the weights exceed the domain's size.

    One unit with a weight of 40 would otherwise stand for 40 in a domain of 5.
    """
    factor = np.divide(known, estimated, out=np.ones_like(known), where=estimated > known)
    base = synthetic_totals(data, fit, data.totals)
    return combine(data, regression_totals(data, fit), factor, base, 1 - factor)


def poststratified_totals(data: Domains) -> tuple[Floats, Floats]:
    """`sum_g Y^_ig X_g / X^_g` and its variance. The only coefficient is the adjustment itself."""
    estimated = data.weighted_cells(data.x).sum(axis=0)
    adjustment = data.totals.sum(axis=0) / estimated
    parts = -data.design.weight[:, None] * data.x * (adjustment / estimated)[data.poststratum]
    own = data.y * adjustment[data.poststratum, 0]
    estimate = Linearised(data.weighted(own), own, data.weighted_cells(data.y[:, None]))
    return estimate.value, design_variance(data, estimate, _influence(data, parts))


def combine(data: Domains, a: Linearised, of_a: Floats, b: Linearised, of_b: Floats) -> Linearised:
    """`of_a * a + of_b * b`, with factors by domain that count as fixed."""
    return Linearised(
        of_a * a.value + of_b * b.value,
        of_a[data.area] * a.own + of_b[data.area] * b.own,
        of_a[:, None, None] * a.slope + of_b[:, None, None] * b.slope,
    )


def design_variance(data: Domains, estimate: Linearised, influence: csr_array) -> Floats:
    design, areas = data.design, len(data.totals)
    own = design.cluster_totals(design.weight * estimate.own, data.area, areas)
    slope = estimate.slope.reshape(areas, -1)
    shared = 2 * design.covariance(own, influence).toarray()
    shared += slope @ design.covariance(influence, influence)
    return np.asarray(np.maximum(design.variances(own) + np.sum(shared * slope, axis=1), 0))


def squared_bias(
    data: Domains, fit: Coefficients, synthetic: Linearised, size: Floats
) -> tuple[Floats, bool]:
    """`(synthetic - direct)^2` less its sampling variance, pooled over the domains.

    A domain's bias is the sum of its units' residuals, so its square is modelled as
    `a size + b size^2`: a from the units' own scatter, and b from what that leaves of the pooled
    differences. The direct estimate is the survey regression one, as the plain weighted total is
    too noisy to show a bias of a few percent. Also says whether b is clearly above 0.
    """
    ones = np.ones(len(size))
    gap = combine(data, regression_totals(data, fit), ones, synthetic, -ones)
    excess = gap.value**2 - design_variance(data, gap, fit.influence)
    scatter = data.design.weight @ fit.residuals**2 / size.sum()
    parts = excess[size > 0] / size[size > 0] - scatter
    common = parts.sum() / size.sum()
    se = np.sqrt(np.sum((parts - common * size[size > 0]) ** 2)) / size.sum()
    return scatter * size + _positive_mean(common, se) * size**2, bool(common >= 2 * se)


def _positive_mean(estimate: float, se: float) -> float:
    """The mean of N(estimate, se^2) above 0.

    Cutting the estimate off at 0 would declare no bias whenever the sample is too small to show it.
    """
    if se == 0:
        return max(estimate, 0)
    return float(estimate + se * np.sqrt(2 / np.pi) / erfcx(-estimate / se / np.sqrt(2)))


def composite_weight(estimated: Floats, known: Floats, delta: float) -> Floats:
    """The direct estimate's weight: 1 once the sample stands for `delta` of the domain."""
    share = np.divide(estimated, delta * known, out=np.zeros_like(known), where=known > 0)
    return np.clip(share, 0, 1)
