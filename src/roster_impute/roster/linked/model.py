"""P(type | address) for the occupied nonrespondents of one site.

1. A logit, fitted to the weighted follow-up sample, weighs the address's own record and the
   respondents nearby. No feature holds a follow-up answer, so none can leak into the fit.
2. What it leaves unexplained gives shrunken effects of each kind of record, and then of each tract
   and block.
3. The chances are raked to the control totals.
"""

from dataclasses import dataclass

import numpy as np

from roster_impute.arrays import Bools, Floats
from roster_impute.events import Log
from roster_impute.roster.households import Households
from roster_impute.roster.linked.effects import Doubt
from roster_impute.roster.linked.frame import Frame, make_frame
from roster_impute.roster.linked.logit import Design, Logit, fit_logit
from roster_impute.roster.linked.neighbours import level_features, respondent_features
from roster_impute.roster.linked.outcomes import group_sums
from roster_impute.roster.linked.posterior import Posterior
from roster_impute.roster.linked.records import AGREEMENT, LIKELIHOOD, record_features
from roster_impute.roster.linked.residuals import with_area_effects, with_record_effects
from roster_impute.roster.linked.totals import raked_to_site, raked_to_tracts, site_totals
from roster_impute.roster.model import Convergence
from roster_impute.roster.options import Options
from roster_impute.roster.site import Site

# Addresses are scored in batches of about this many cells, to bound the memory.
BATCH_CELLS = 200_000


@dataclass(frozen=True)
class LinkedFit:
    """Both tables have a column for each type, and hold chances given that it is occupied."""

    probabilities: Floats  # for `site.nonsample`
    held_out: Floats  # for `site.sample`, each left out of its block's and tract's effects
    fits: tuple[Convergence, ...]
    posterior: Posterior

    def draw(self, rng: np.random.Generator) -> Floats:
        """A draw of the true `probabilities`. How the estimate was raked does not change it."""
        return self.posterior.frame.outcomes.as_types(self.posterior.draw(rng))


def linked_method(
    site: Site, occupied: Floats, has_donor: Bools, options: Options, log: Log
) -> Households:
    _log_unused_options(options, log)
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
    chances, blind = _chances(frame, logit)
    if frame.has_record.any():
        chances = with_record_effects(frame, chances)
    totals = site_totals(frame, chances)
    residuals = -chances[frame.sample]
    residuals[np.arange(len(residuals)), frame.outcome] += 1
    chances, doubts = with_area_effects(frame, chances, blind, doubts)

    probabilities, raking = raked_to_site(frame, chances[frame.nonsample], totals, options)
    posterior = Posterior(frame, logit, doubts, probabilities, residuals, options.design == "block")
    if options.rake == "tract":
        probabilities, raking = raked_to_tracts(frame, probabilities, options, log)
    fault = "" if logit.converged else "its coefficients were still moving"
    fits = Convergence("the linked model", logit.converged, logit.steps, {}, fault), raking
    as_types = frame.outcomes.as_types
    return LinkedFit(as_types(probabilities), as_types(chances[frame.sample]), fits, posterior)


def _log_unused_options(options: Options, log: Log) -> None:
    names = ["shared_terms", "block_terms", "site_terms", "tract_terms", "smoothing"]
    names += ["min_tract_sample"] if options.rake == "site" else []
    given = [name for name in names if getattr(options, name) != getattr(Options, name)]
    message = "Options of the paper's model do not change what 'linked' expects."
    log.add("note", "options_unused", message, len(given), "options", given)


def _fit_logit(frame: Frame) -> tuple[Logit, list[Doubt]]:
    outcomes = frame.outcomes
    counts = np.bincount(frame.respondents[1], minlength=len(outcomes)) + 0.5
    counts += np.bincount(frame.outcome, frame.weights, len(outcomes))
    nearby, doubts = respondent_features(frame)
    features = nearby + level_features(frame, counts) + record_features(frame)
    return fit_logit(outcomes, np.log(counts), features, frame.outcome, frame.weights), doubts


def _chances(frame: Frame, logit: Logit) -> tuple[Floats, Floats]:
    """Every address's chances under the logit, and what they would be with its record unread."""
    chances, blind = np.empty((2, len(frame.block), len(frame.outcomes)))
    size = 1 + BATCH_CELLS // len(frame.outcomes)
    for start in range(0, len(chances), size):
        batch = slice(start, start + size)
        design = Design(frame.outcomes, logit.features, batch)
        chances[batch] = logit.chances(design)
        blind[batch] = logit.chances(design, without=(LIKELIHOOD, AGREEMENT))
    return chances, blind
