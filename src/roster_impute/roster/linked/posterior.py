"""Draws of the true chances of the nonsample addresses, given all that the fit has seen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from roster_impute.arrays import Floats
from roster_impute.roster.linked.effects import Doubt
from roster_impute.roster.linked.frame import Frame
from roster_impute.roster.linked.logit import Design, Logit
from roster_impute.roster.linked.outcomes import SMALLEST_CHANCE, group_sums, normalised


@dataclass(frozen=True)
class Posterior:
    frame: Frame
    logit: Logit
    doubts: list[Doubt]
    chances: Floats  # nonsample addresses x outcomes, raked to the site's totals
    residuals: Floats  # sampled households x outcomes, before any effect of their areas
    clustered: bool  # whether whole blocks were sampled

    def draw(self, rng: np.random.Generator) -> Floats:
        """Nonsample addresses x outcomes, under one draw of every coefficient and effect."""
        by_block = self._area_factors(rng) * self._combination_factors(rng)
        odds = self._design.scores(self._root @ rng.standard_normal(len(self._root)))
        np.exp(odds, out=odds)
        odds *= by_block.take(self.frame.block[self.frame.nonsample], axis=0)
        odds *= self.chances
        return normalised(odds)

    def _area_factors(self, rng: np.random.Generator) -> Floats:
        """Blocks x outcomes. They leave the site's totals, whose doubt is the coefficients'."""
        site, outcomes = self.frame.site, self.frame.outcomes
        factors = np.ones((site.blocks, len(outcomes)))
        for trait, doubt in zip(outcomes.traits, self.doubts, strict=True):
            size = site.types.shape[trait]
            effects = rng.standard_normal((site.tracts, size))[site.tract_of_block]
            effects *= np.sqrt(doubt.outer)
            effects += rng.standard_normal((site.blocks, size)) * np.sqrt(doubt.inner)
            factors *= outcomes.spread(np.exp(effects - (doubt.outer + doubt.inner) / 2), trait)
        sizes, totals = self._expected.sum(axis=1), self._expected.sum(axis=0)
        for _ in range(3):
            factors *= totals / (sizes @ normalised(self._expected * factors))
        return factors

    def _combination_factors(self, rng: np.random.Generator) -> Floats:
        """The sampling error of the site's total of each type, beyond that of its traits."""
        spread, beyond_traits = self._combinations
        return np.exp(spread * (beyond_traits @ rng.standard_normal(len(spread))))

    @cached_property
    def _combinations(self) -> tuple[Floats, Floats]:
        outcomes, weights = self.frame.outcomes, self.frame.weights
        information = weights @ self.residuals**2
        spread = np.sqrt(self._design_effect / (1 + information))
        members = np.hstack(outcomes.members) / spread[:, None]
        return spread, np.eye(len(outcomes)) - members @ np.linalg.pinv(members)

    @cached_property
    def _expected(self) -> Floats:
        frame = self.frame
        households = self.chances * frame.occupied[:, None]
        by_block = group_sums(households, frame.block[frame.nonsample], frame.site.blocks)
        return by_block + SMALLEST_CHANCE

    @cached_property
    def _design(self) -> Design:
        return Design(self.frame.outcomes, self.logit.features, self.frame.nonsample)

    @cached_property
    def _root(self) -> Floats:
        covariance = (self.logit.covariance + self.logit.covariance.T) / 2
        return np.asarray(np.linalg.cholesky(covariance * self._design_effect))

    @cached_property
    def _design_effect(self) -> float:
        """How much more a site total varies because whole blocks are in or out of the sample."""
        frame = self.frame
        if not self.clustered:
            return 1.0
        errors = (self.residuals * frame.weights[:, None]) @ np.hstack(frame.outcomes.members)
        together = np.sum(group_sums(errors, frame.block[frame.sample], frame.site.blocks) ** 2)
        excess = max(together / (np.sum(errors**2) + SMALLEST_CHANCE) - 1, 0.0)
        # The nonsample blocks' own excess goes here too, since `_area_factors` cancels it.
        return float(1 + excess * (1 + frame.weights.sum() / max(frame.occupied.sum(), 1)))
