"""Shrunken effects of nested groups, such as blocks in tracts, on the levels of one trait.

A group multiplies the odds of each level by a gamma variable of mean 1 and variance v. Having
observed O households of a level where E were expected, its estimate is (1/v + O) / (1/v + E).
A block starts from what the other blocks of its tract say. Each v is chosen by how well the
estimates predict what they have not seen: a whole block for tracts, one household for blocks.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from roster_impute.arrays import Floats, Ints
from roster_impute.roster.linked.outcomes import SMALLEST_CHANCE, group_sums, normalised, row_sums

VARIANCES = np.geomspace(0.002, 8, 10)
FIRST_GUESS = 0.1
# Choosing one variance needs no more cells than this.
CELLS_TO_CHOOSE_BY = 60_000


@dataclass(frozen=True)
class Nesting:
    """`outer` gives the outer group of each inner one: the tract of each block."""

    outer: Ints
    outers: int

    def sums(self, by_inner: Floats) -> Floats:
        """For each inner group, the sum over its whole outer group."""
        return group_sums(by_inner, self.outer, self.outers).take(self.outer, axis=0)


@dataclass(frozen=True)
class Evidence:
    """Households x levels: the chances before and after seeing each one's answer, or its record."""

    inner: Ints
    before: Floats
    after: Floats
    weight: Floats
    copies: Floats | None = None  # how many alike households each row stands for

    @property
    def total(self) -> Floats:
        return self.weight if self.copies is None else self.weight * self.copies

    def tilted(self, by_inner: Floats) -> "Evidence":
        factors = by_inner.take(self.inner, axis=0)
        before, after = normalised(self.before * factors), normalised(self.after * factors)
        return replace(self, before=before, after=after)


@dataclass(frozen=True)
class Doubt:
    """Inner groups x levels: the variances that the outer and inner effects still have."""

    outer: Floats | float = 0.0
    inner: Floats | float = 0.0


@dataclass(frozen=True)
class Effects:
    """Factors on the odds. `outer * inner` is a group's; `outer * held_out` is a household's."""

    outer: Floats  # inner groups x levels
    inner: Floats  # inner groups x levels
    held_out: Floats  # households x levels: `inner` without the household itself
    doubt: Doubt


def nested_effects(evidence: Evidence, nesting: Nesting, doubt: Doubt) -> Effects:
    """Estimate the effects. `doubt` is what earlier evidence left, and adds to each variance."""
    choose = _Chooser(evidence)
    counts = _Counts.of(evidence, nesting)
    inner_variance = FIRST_GUESS
    for _ in range(2):
        pooled = _pooled(counts, nesting, doubt.inner + inner_variance)
        others = pooled.others
        outer_variance = choose(lambda v, c=others: c.factor(doubt.outer + v), choose.by_inner)
        outer = others.factor(doubt.outer + outer_variance)
        # What the other blocks leave unknown of the tract is, to this block, its own variation.
        inherited = doubt.inner + others.variance(doubt.outer + outer_variance)

        tilted = evidence.tilted(outer)
        own = _Counts.by_household(tilted, nesting)
        local = own.summed(tilted, nesting)
        mates = local.take(evidence.inner).less(own)
        within = _Chooser(tilted)
        some, base = mates.take(within.rows), within.by_inner(inherited)
        inner_variance = within(lambda v, c=some, b=base: c.factor(b + v))
    return Effects(
        outer,
        local.factor(inherited + inner_variance),
        mates.factor(inherited.take(evidence.inner, axis=0) + inner_variance),
        Doubt(
            pooled.whole.variance(doubt.outer + outer_variance),
            local.variance(doubt.inner + inner_variance),
        ),
    )


@dataclass(frozen=True)
class _Counts:
    """Observed and expected households. A near-certain outcome or a vague record counts little."""

    observed: Floats
    expected: Floats

    @staticmethod
    def by_household(evidence: Evidence, nesting: Nesting) -> "_Counts":
        before, total = evidence.before, evidence.total
        surprise, spread = evidence.after - before, before * (1 - before)
        telling = (total @ row_sums(surprise**2)) / max(total @ row_sums(spread), SMALLEST_CHANCE)
        outer = nesting.outer[evidence.inner]
        sums = group_sums(before * total[:, None], outer, nesting.outers) + SMALLEST_CHANCE
        elsewhere = np.maximum(1 - normalised(sums), SMALLEST_CHANCE).take(outer, axis=0)
        expected = min(telling, 1.0) * spread / elsewhere
        weight = evidence.weight[:, None]
        return _Counts(weight * (expected + surprise), weight * expected)

    @staticmethod
    def of(evidence: Evidence, nesting: Nesting) -> "_Counts":
        return _Counts.by_household(evidence, nesting).summed(evidence, nesting)

    def summed(self, evidence: Evidence, nesting: Nesting) -> "_Counts":
        copies = 1.0 if evidence.copies is None else evidence.copies[:, None]
        inners = len(nesting.outer)
        return _Counts(
            group_sums(self.observed * copies, evidence.inner, inners),
            group_sums(self.expected * copies, evidence.inner, inners),
        )

    def take(self, rows: Ints) -> "_Counts":
        return _Counts(self.observed.take(rows, axis=0), self.expected.take(rows, axis=0))

    def less(self, other: "_Counts") -> "_Counts":
        return _Counts(self.observed - other.observed, self.expected - other.expected)

    def factor(self, variance: Floats | float) -> Floats:
        return (1 + variance * np.maximum(self.observed, 0)) / (1 + variance * self.expected)

    def variance(self, variance: Floats | float) -> Floats:
        """Of the logarithm of the factor, after these counts."""
        return variance / (1 + variance * np.maximum(self.observed, 0))


@dataclass(frozen=True)
class _Pooled:
    whole: _Counts
    others: _Counts


def _pooled(counts: _Counts, nesting: Nesting, inner_variance: Floats | float) -> _Pooled:
    """Each outer group's counts. A large block says more of itself than of its tract."""
    rough = _Counts(nesting.sums(counts.observed), nesting.sums(counts.expected)).factor(1.0)
    share = 1 / (1 + inner_variance * counts.expected * rough)
    part = _Counts(share * counts.observed, share * counts.expected)
    whole = _Counts(nesting.sums(part.observed), nesting.sums(part.expected))
    return _Pooled(whole, whole.less(part))


class _Chooser:
    """Averages the candidate variances, weighting each by its leave-out likelihood."""

    def __init__(self, evidence: Evidence) -> None:
        stride = 1 + evidence.before.size // CELLS_TO_CHOOSE_BY
        self.rows = np.arange(0, len(evidence.inner), stride)
        self.inner, self.total = evidence.inner[self.rows], evidence.total[self.rows]
        self.before, self.after = evidence.before[self.rows], evidence.after[self.rows]

    def by_inner(self, table: Floats) -> Floats:
        return table.take(self.inner, axis=0)

    def __call__(
        self, factors: Callable[[float], Floats], rows: Callable[[Floats], Floats] = np.asarray
    ) -> float:
        fits = np.array([self._log_likelihood(rows(factors(v))) for v in VARIANCES])
        # Halved, because each pair of households enters twice: each predicts the other.
        weights = np.exp((fits - fits.max()) / 2)
        return float(np.exp(np.average(np.log(VARIANCES), weights=weights)))

    def _log_likelihood(self, factors: Floats) -> float:
        gain = row_sums(self.after * factors) / row_sums(self.before * factors)
        return float(self.total @ np.log(gain))
