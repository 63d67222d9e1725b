"""Draws of unseen outcomes, from baseline chances and the effects that a sample shows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from roster_impute.arrays import Floats, Ints
from roster_impute.kernels import gibbs

WARM_UP = 100
# The prior of a free effect is worth one household.
FREE_SHAPE = 1.0


@dataclass(frozen=True)
class Effects:
    """Effects on classes of outcomes, such as the levels of a trait, for groupings of the rows.

    Those of a `free` grouping rest on the sample alone. Those of a `shrunken` one share a variance,
    which is drawn with them, and comes with a prior guess of its root.
    """

    classes: Ints
    free: Sequence[Ints] = ()
    shrunken: Sequence[tuple[Ints, float]] = ()


def draw_outcomes(
    baseline: Floats,
    outcome: Ints,
    weights: Floats,
    terms: Sequence[Effects],
    rng: np.random.Generator,
) -> Iterator[Ints]:
    """Posterior draws, without end, for the rows of `baseline` after the sample's."""
    factors, cells = _laid_out(terms)
    sampled = len(outcome)
    of_sample, of_rest = cells[:, :sampled].copy(), cells[:, sampled:].copy()
    classes = np.repeat(factors.classes[:, outcome], np.diff(factors.firsts), axis=0)
    observed = np.bincount(
        (of_sample + classes).ravel(), np.tile(weights, len(cells)), len(factors.effects)
    ).astype(np.float64)
    odds, rest = baseline[:sampled].T.copy(), np.ascontiguousarray(baseline[sampled:])
    for _ in range(WARM_UP):
        gibbs.sweep(factors, of_sample, odds, weights, observed, rng)
    while True:
        gibbs.sweep(factors, of_sample, odds, weights, observed, rng)
        yield gibbs.predict(factors, of_rest, rest, rng.random(len(rest)))


def _laid_out(terms: Sequence[Effects]) -> tuple[gibbs.Factors, Ints]:
    """All effects at 1, end to end, and where each row's begin in each factor."""
    classes = np.array([term.classes for term in terms])
    widths = classes.max(axis=1) + 1
    firsts, starts, scales, cells = [0], [0], [], []
    for term, width in zip(terms, widths, strict=True):
        for grouping, scale in (*((grouping, 0.0) for grouping in term.free), *term.shrunken):
            groups, group = np.unique(grouping, return_inverse=True)
            cells.append(starts[-1] + width * group)
            starts.append(starts[-1] + width * len(groups))
            scales.append(scale)
        firsts.append(len(cells))
    shapes = [scale**-2 if scale else FREE_SHAPE for scale in scales]
    factors = gibbs.Factors(
        classes=classes,
        widths=widths,
        firsts=np.array(firsts),
        starts=np.array(starts),
        scales=np.array(scales),
        shapes=np.array(shapes),
        effects=np.ones(starts[-1]),
    )
    return factors, np.array(cells)
