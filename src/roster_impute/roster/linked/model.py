"""P(type | address) for the occupied nonrespondents of one site.

1. A logit, fitted to the weighted follow-up sample, weighs the address's own record, the
   respondents nearby and the records nearby. No feature holds a follow-up answer.
2. What it leaves unexplained in the sample gives shrunken effects of each kind of record, and
   then of each tract and block.
3. The chances are raked to the control totals.
"""

from dataclasses import dataclass

import numpy as np

from roster_impute.arrays import Bools, Floats, Ints
from roster_impute.events import Log
from roster_impute.roster.households import Households
from roster_impute.roster.linked.effects import Doubt, Evidence, Nesting, nested_effects
from roster_impute.roster.linked.frame import Frame, make_frame
from roster_impute.roster.linked.logit import Family, Feature, Logit, fit_logit
from roster_impute.roster.linked.neighbours import (
    nearby_record_features,
    respondent_features,
    response_rates,
)
from roster_impute.roster.linked.outcomes import group_sums, normalised, softmax
from roster_impute.roster.linked.records import record_features
from roster_impute.roster.linked.totals import raked, site_totals
from roster_impute.roster.model import Convergence
from roster_impute.roster.options import Options
from roster_impute.roster.site import Site

INTERCEPTS = Family("intercepts", 0.0, 2.0, revised=False)
HAVING_A_RECORD = Family("having a record", 0.0, 0.1)
RESPONSE_RATE = Family("the block's response rate", 0.0, 0.03)
# Rarer levels of a trait get no coefficients of their own; the raking still sets their totals.
MOST_LEVELS = 12


@dataclass(frozen=True)
class LinkedFit:
    """Both tables have a column for each type, and hold chances given that it is occupied."""

    probabilities: Floats  # for `site.nonsample`
    held_out: Floats  # for `site.sample`, each left out of its block's and tract's effects
    fits: tuple[Convergence, ...]
    frame: Frame
    logit: Logit
    doubts: list[Doubt]

    def draw(self, rng: np.random.Generator) -> Floats:
        """`probabilities` under one draw of the coefficients and the tract and block effects."""
        frame, outcomes, site = self.frame, self.frame.outcomes, self.frame.site
        root = np.linalg.cholesky((self.logit.covariance + self.logit.covariance.T) / 2)
        shift = self.logit.scores(frame.nonsample, root @ rng.standard_normal(len(root)))
        shift -= self.logit.offset
        by_block = np.zeros((site.blocks, len(outcomes)))
        for trait, doubt in zip(outcomes.traits, self.doubts, strict=True):
            size = site.types.shape[trait]
            of_tract = rng.standard_normal((site.tracts, size))[site.tract_of_block]
            of_block = rng.standard_normal((site.blocks, size))
            for normal, variance in ((of_tract, doubt.outer), (of_block, doubt.inner)):
                by_block += outcomes.spread(np.sqrt(variance) * normal - variance / 2, trait)
        shift += by_block[frame.block[frame.nonsample]]
        return outcomes.as_types(normalised(self.probabilities[:, outcomes.kept] * softmax(shift)))


def linked_method(
    site: Site, occupied: Floats, has_donor: Bools, options: Options, log: Log
) -> Households:
    fit = fit_linked(site, occupied, has_donor, options, log)
    households = fit.probabilities * occupied[:, None]
    expected = group_sums(households, site.block[site.nonsample], site.blocks)
    return Households(expected, fit.fits, fit.probabilities)


def fit_linked(
    site: Site, occupied: Floats, has_donor: Bools, options: Options, log: Log
) -> LinkedFit:
    """`occupied` is each nonsample address's chance of being occupied."""
    frame = make_frame(site, occupied, has_donor, log)
    logit, doubts = _fit_logit(frame)
    chances = softmax(logit.scores(slice(None)))
    if frame.has_record.any():
        chances = _with_record_effects(frame, chances)
    totals = site_totals(frame, chances)
    chances, doubts = _with_area_effects(frame, chances, doubts)
    probabilities, raking = raked(frame, chances[frame.nonsample], totals, options, log)

    fault = "" if logit.converged else "its coefficients were still moving"
    fits = Convergence("the linked model", logit.converged, logit.steps, {}, fault), raking
    as_types = frame.outcomes.as_types
    held_out = as_types(chances[frame.sample])
    return LinkedFit(as_types(probabilities), held_out, fits, frame, logit, doubts)


def _fit_logit(frame: Frame) -> tuple[Logit, list[Doubt]]:
    outcomes = frame.outcomes
    counts = np.bincount(frame.outcome, frame.weights, len(outcomes))
    counts += np.bincount(frame.respondents[1], minlength=len(outcomes))
    offset = np.log(counts + 0.5)

    def fit(features: list[Feature], start: Floats | None = None) -> Logit:
        return fit_logit(outcomes, offset, features, frame.outcome, frame.weights, start)

    nearby, doubts = respondent_features(frame)
    context = nearby + _level_features(frame, counts)
    if not frame.has_record.any():
        return fit(context), doubts
    own = record_features(frame)
    first = fit(context + own)

    linked = frame.has_record
    blind = np.r_[first.coefficients[: len(context)], np.zeros(len(own))]
    after = softmax(first.scores(slice(None))[linked])
    before = softmax(first.scores(slice(None), blind)[linked])
    for _ in range(5):
        before = normalised(before * (after.sum(axis=0) / before.sum(axis=0)))
    others, doubts = nearby_record_features(frame, before, after, doubts)
    return fit(context + own + others, first.coefficients), doubts


def _level_features(frame: Frame, counts: Floats) -> list[Feature]:
    """For each level: an intercept, and a slope on having a record and on the response rate."""
    covariates = {
        INTERCEPTS: None,
        HAVING_A_RECORD: frame.has_record - frame.has_record.mean(),
        RESPONSE_RATE: response_rates(frame),
    }
    only_row = np.zeros_like(frame.block)
    features = []
    for trait in frame.outcomes.traits:
        found = frame.outcomes.margin(counts, trait)
        for level in np.argsort(-found, kind="stable")[:MOST_LEVELS]:
            table = np.eye(1, len(found), level)
            features += (Feature(f, trait, table, only_row, x) for f, x in covariates.items())
    return features


def _with_record_effects(frame: Frame, chances: Floats) -> Floats:
    """Learn how the nonrespondents' records err: by recorded level, and within it by record."""
    profiles, profile = frame.profiles
    for trait in frame.outcomes.traits:
        nesting = Nesting(profiles[:, trait] + 1, frame.site.types.shape[trait] + 1)
        chances, _ = _with_effects(frame, chances, trait, profile, nesting, Doubt())
    return chances


def _with_area_effects(
    frame: Frame, chances: Floats, doubts: list[Doubt]
) -> tuple[Floats, list[Doubt]]:
    left = []
    for trait, doubt in zip(frame.outcomes.traits, doubts, strict=True):
        chances, doubt = _with_effects(frame, chances, trait, frame.block, frame.geography, doubt)
        left.append(doubt)
    return chances, left


def _with_effects(
    frame: Frame, chances: Floats, trait: int, group: Ints, nesting: Nesting, doubt: Doubt
) -> tuple[Floats, Doubt]:
    outcomes = frame.outcomes
    before = outcomes.margin(chances[frame.sample], trait)
    after = np.eye(before.shape[1])[outcomes.levels[trait, frame.outcome]]
    evidence = Evidence(group[frame.sample], before, after, frame.weights)
    effects = nested_effects(evidence, nesting, doubt)
    inner = np.vstack([effects.held_out, effects.inner[group[frame.nonsample]]])
    factors = outcomes.spread(effects.outer[group] * inner, trait)
    return normalised(chances * factors), effects.doubt
