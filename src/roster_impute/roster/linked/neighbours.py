"""Features from an address's block and tract. None of them holds a follow-up answer."""

import numpy as np

from roster_impute.arrays import Floats
from roster_impute.roster.linked.effects import Doubt, Evidence, nested_effects
from roster_impute.roster.linked.frame import Frame
from roster_impute.roster.linked.logit import Family, Feature
from roster_impute.roster.linked.outcomes import normalised
from roster_impute.roster.site import RESPONDENT, crosstab

RESPONDENTS = Family("respondents nearby", 1.0, 0.15)
COMBINATIONS = Family("their combinations of traits", 0.0, 0.3)
RECORDS = Family("records nearby", 1.0, 0.3)
# Pseudo-households behind the shares of whole types; the logit rescales what they give.
TYPE_PRIOR = 5.0
RATE_PRIOR = 10.0


def respondent_features(frame: Frame) -> tuple[list[Feature], list[Doubt]]:
    """How each tract and block departs from the site, and how much of that is still unknown."""
    site, outcomes = frame.site, frame.outcomes
    addresses, outcome = frame.respondents
    counts = crosstab(site.block[addresses], outcome, (site.blocks, len(outcomes)))
    mix = np.tile(normalised(counts.sum(axis=0, keepdims=True) + 0.1), (site.blocks, 1))
    features, doubts = [], []
    for trait in outcomes.traits:
        found = outcomes.margin(counts, trait)
        block, level = np.nonzero(found)
        before, after = outcomes.margin(mix, trait)[block], np.eye(found.shape[1])[level]
        evidence = Evidence(block, before, after, np.ones(len(block)), found[block, level])
        effects = nested_effects(evidence, frame.geography, Doubt())
        # Later traits are measured against this, so that they do not repeat what it explains.
        mix = normalised(mix * outcomes.spread(effects.outer * effects.inner, trait))
        for factors in (effects.outer, effects.inner):
            features.append(Feature(RESPONDENTS, trait, np.log(factors), frame.block))
        doubts.append(effects.doubt)
    if len(outcomes.traits) > 1:
        expected = mix * counts.sum(axis=1, keepdims=True)
        of_tract = (site.by_tract(counts) + TYPE_PRIOR) / (site.by_tract(expected) + TYPE_PRIOR)
        expected *= of_tract[site.tract_of_block]
        of_block = (counts + TYPE_PRIOR) / (expected + TYPE_PRIOR)
        tract = site.tract_of_block[frame.block]
        features.append(Feature(COMBINATIONS, None, np.log(of_tract), tract))
        features.append(Feature(COMBINATIONS, None, np.log(of_block), frame.block))
    return features, doubts


def response_rates(frame: Frame) -> Floats:
    """The log odds of response in each address's block, standardised."""
    site = frame.site
    responded = np.bincount(site.block, site.status == RESPONDENT, site.blocks)
    sizes = np.bincount(site.block, minlength=site.blocks)
    rate = (responded.sum() + 0.5) / (sizes.sum() + 1)
    odds = (responded + RATE_PRIOR * rate) / (sizes - responded + RATE_PRIOR * (1 - rate))
    logits = np.log(odds)[frame.block]
    return np.asarray((logits - logits.mean()) / max(logits.std(), 0.1))


def nearby_record_features(
    frame: Frame, before: Floats, after: Floats, doubts: list[Doubt]
) -> tuple[list[Feature], list[Doubt]]:
    """What the records of the other nonrespondents add to the respondents.

    `before` and `after` are the chances of each address with a record, without and with its content.
    """
    outcomes, linked = frame.outcomes, np.flatnonzero(frame.has_record)
    block = frame.block[linked]
    weight = np.r_[np.ones(len(frame.outcome)), frame.occupied][linked]
    # An address with a record takes a row of its own, from which that record is left out.
    row = frame.block.copy()
    row[linked] = frame.site.blocks + np.arange(len(linked))
    features, left = [], []
    for trait, doubt in zip(outcomes.traits, doubts, strict=True):
        margins = outcomes.margin(before, trait), outcomes.margin(after, trait)
        effects = nested_effects(Evidence(block, *margins, weight), frame.geography, doubt)
        inner = np.log(np.vstack([effects.inner, effects.held_out]))
        features.append(Feature(RECORDS, trait, np.log(effects.outer), frame.block))
        features.append(Feature(RECORDS, trait, inner, row))
        left.append(effects.doubt)
    return features, left
