"""A Gibbs sampler for multinomial outcomes whose odds carry gamma effects.

The odds of outcome k in row i are baseline[i, k] times one effect of each factor. A factor has an
effect for each group of rows and class of outcomes, with the prior Gamma(a, rate a). Give each row
an exposure e[i] ~ Gamma(weight[i], rate sum_k odds[i, k]); the outcomes then act as Poisson counts
of mean e[i] * odds[i, k], to which those priors are conjugate.
"""

from math import exp, lgamma, log, log1p
from typing import NamedTuple

import numpy as np

from roster_impute.arrays import Floats, Ints
from roster_impute.kernels.jit import kernel

LEAST_SHAPE, MOST_SHAPE = 0.1, 1e6
SMALLEST_EFFECT = 1e-15
# Rows are predicted this many at a time, so that their odds stay in cache.
BATCH = 256


class Factors(NamedTuple):
    """The factors of one term share its classes, and stand together."""

    classes: Ints  # terms x outcomes
    widths: Ints  # each term's number of classes
    firsts: Ints  # each term's first factor, and then the number of factors
    starts: Ints  # each factor's first effect, and then the number of effects
    scales: Floats  # the median of the half-Cauchy prior on 1 / sqrt(a), or 0 where a is fixed
    shapes: Floats
    effects: Floats


@kernel
def sweep(
    factors: Factors,
    cells: Ints,
    odds: Floats,
    weights: Floats,
    observed: Floats,
    rng: np.random.Generator,
) -> None:
    """Redraw every shape and effect in place, and keep the sample's outcomes x rows `odds` in step.

    `cells[factor, row]` is the first effect of the row's group, and `observed` the weighted count
    of outcomes under each effect.
    """
    outcomes, rows = odds.shape
    exposure = _totals(odds)
    for row in range(rows):
        exposure[row] = rng.standard_gamma(weights[row]) / exposure[row]
    work = np.zeros(len(observed))
    for term in range(len(factors.widths)):
        classes, width = factors.classes[term], factors.widths[term]
        rates, change = np.zeros((width, rows)), np.ones((width, rows))
        for outcome in range(outcomes):
            rate, of_outcome = rates[classes[outcome]], odds[outcome]
            for row in range(rows):
                rate[row] += exposure[row] * of_outcome[row]
        for factor in range(factors.firsts[term], factors.firsts[term + 1]):
            cell = cells[factor]
            for row in range(rows):
                for level in range(width):
                    work[np.uint64(cell[row] + level)] += rates[level, row] * change[level, row]
            _redraw(factors, factor, observed, work, rng)
            _multiply_by_effects(change, work, cell)
        _multiply_by_classes(odds, change, classes)


@kernel
def _redraw(
    factors: Factors, factor: int, observed: Floats, work: Floats, rng: np.random.Generator
) -> None:
    """`work` comes with the count now expected under each effect, and leaves with new / old."""
    start, end = factors.starts[factor], factors.starts[factor + 1]
    effects, found = factors.effects[start:end], observed[start:end]
    expected = work[start:end] / effects
    shape, scale = factors.shapes[factor], factors.scales[factor]
    if scale > 0:
        # Steps of many lengths, since the data may say much of the shape or next to nothing.
        other = shape * exp(rng.standard_normal() * 3 * 0.05 ** rng.random())
        if LEAST_SHAPE < other < MOST_SHAPE:
            least = _log_posterior(shape, scale, found, expected) - rng.standard_exponential()
            if _log_posterior(other, scale, found, expected) > least:
                factors.shapes[factor] = shape = other
    for cell in range(end - start):
        effect = rng.standard_gamma(shape + found[cell]) / (shape + expected[cell])
        effect = max(effect, SMALLEST_EFFECT)
        work[start + cell] = effect / effects[cell]
        effects[cell] = effect


@kernel
def _log_posterior(shape: float, scale: float, found: Floats, expected: Floats) -> float:
    """Of log(shape), with the effects integrated out: a product of negative binomials."""
    sd = shape**-0.5
    total = log(sd) - log1p((sd / scale) ** 2)
    of_none, log_shape = lgamma(shape), log(shape)
    for cell in range(len(found)):
        if expected[cell] > 0:
            total -= (shape + found[cell]) * log1p(expected[cell] / shape)
        if found[cell] > 0:
            total += lgamma(shape + found[cell]) - of_none - found[cell] * log_shape
    return float(total)


@kernel
def predict(factors: Factors, cells: Ints, baseline: Floats, uniforms: Floats) -> Ints:
    """An outcome for each row of rows x outcomes `baseline`, under the current effects."""
    chosen = np.zeros(len(baseline), np.int64)
    for start in range(0, len(baseline), BATCH):
        end = start + BATCH
        odds = baseline[start:end].T.copy()
        outcomes, rows = odds.shape
        for term in range(len(factors.widths)):
            product = np.ones((factors.widths[term], rows))
            for factor in range(factors.firsts[term], factors.firsts[term + 1]):
                _multiply_by_effects(product, factors.effects, cells[factor][start:end])
            _multiply_by_classes(odds, product, factors.classes[term])
        left, passed = uniforms[start:end] * _totals(odds), chosen[start:end]
        for outcome in range(outcomes - 1):
            of_outcome = odds[outcome]
            for row in range(rows):
                left[row] -= of_outcome[row]
                passed[row] += left[row] >= 0
    return chosen


@kernel
def _multiply_by_effects(by_class: Floats, effects: Floats, cell: Ints) -> None:
    for level in range(len(by_class)):
        product = by_class[level]
        for row in range(len(cell)):
            # An unsigned index spares the check for a negative one.
            product[row] *= effects[np.uint64(cell[row] + level)]


@kernel
def _multiply_by_classes(odds: Floats, by_class: Floats, classes: Ints) -> None:
    for outcome in range(len(odds)):
        product, factor = odds[outcome], by_class[classes[outcome]]
        for row in range(len(product)):
            product[row] *= factor[row]


@kernel
def _totals(odds: Floats) -> Floats:
    totals = np.zeros(odds.shape[1])
    for of_outcome in odds:
        for row in range(len(totals)):
            totals[row] += of_outcome[row]
    return totals
