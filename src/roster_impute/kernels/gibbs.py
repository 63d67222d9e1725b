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
    """Redraw every shape and effect in place, and keep the sample's `odds` in step.

    `cells[factor, row]` is the first effect of the row's group, and `observed` the weighted count
    of outcomes under each effect.
    """
    rows, outcomes = odds.shape
    exposure = np.empty(rows)
    for row in range(rows):
        exposure[row] = rng.standard_gamma(weights[row]) / odds[row].sum()
    work = np.zeros(len(observed))
    for term in range(len(factors.widths)):
        classes, width = factors.classes[term], factors.widths[term]
        rates, change = np.zeros((rows, width)), np.ones((rows, width))
        for row in range(rows):
            for outcome in range(outcomes):
                rates[row, classes[outcome]] += exposure[row] * odds[row, outcome]
        for factor in range(factors.firsts[term], factors.firsts[term + 1]):
            for row in range(rows):
                for level in range(width):
                    work[cells[factor, row] + level] += rates[row, level] * change[row, level]
            _redraw(factors, factor, observed, work, rng)
            for row in range(rows):
                for level in range(width):
                    change[row, level] *= work[cells[factor, row] + level]
        for row in range(rows):
            for outcome in range(outcomes):
                odds[row, outcome] *= change[row, classes[outcome]]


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
    """An outcome for each row, under the effects as they now stand."""
    rows, outcomes = baseline.shape
    chosen = np.empty(rows, np.int64)
    odds, product = np.empty(outcomes), np.empty(factors.widths.max())
    for row in range(rows):
        for outcome in range(outcomes):
            odds[outcome] = baseline[row, outcome]
        for term in range(len(factors.widths)):
            for level in range(factors.widths[term]):
                value = 1.0
                for factor in range(factors.firsts[term], factors.firsts[term + 1]):
                    value *= factors.effects[cells[factor, row] + level]
                product[level] = value
            for outcome in range(outcomes):
                odds[outcome] *= product[factors.classes[term, outcome]]
        left, outcome = uniforms[row] * odds.sum() - odds[0], 0
        while left >= 0 and outcome < outcomes - 1:
            outcome += 1
            left -= odds[outcome]
        chosen[row] = outcome
    return chosen
