"""Scale the addresses' odds, one factor a type, until they add up to control totals."""

import numpy as np

from roster_impute.arrays import Floats
from roster_impute.roster.linked.outcomes import normalised

# The most that one Newton step may change a factor, on the log scale.
LONGEST_STEP = 3.0


def rake(
    chances: Floats, occupied: Floats, totals: Floats, tolerance: float, max_sweeps: int
) -> tuple[Floats, int, float]:
    """The raked chances, the sweeps taken and the largest error left, in households.

    The totals must add up to `occupied.sum()`. Proportional fitting creeps when chances are near 0
    and 1, as they are with good records, so a sweep that gains little is followed by Newton's step.
    """
    wanted = totals > 0
    fitted, totals = normalised(chances[:, wanted]), totals[wanted]
    sweeps, before = 0, np.inf
    while True:
        sums = occupied @ fitted
        error = float(np.abs(sums - totals).max())
        if error <= tolerance or sweeps == max_sweeps:
            break
        fitted *= totals / sums
        fitted = normalised(fitted)
        if error > before / 3:
            fitted = _newton(fitted, occupied, totals)
        sweeps, before = sweeps + 1, error
    raked = np.zeros_like(chances)
    raked[:, wanted] = fitted
    return raked, sweeps, error


def _newton(fitted: Floats, occupied: Floats, totals: Floats) -> Floats:
    sums = occupied @ fitted
    information = np.diag(sums * (1 + 1e-11)) - (fitted.T * occupied) @ fitted
    step = np.linalg.solve(information, totals - sums)
    step -= np.average(step, weights=totals)
    step *= LONGEST_STEP / max(np.abs(step).max(), LONGEST_STEP)
    # The raked table minimises a convex function; a short step cannot overshoot its minimum.
    while np.abs(step).max() > 0.1 and occupied @ np.log(fitted @ np.exp(step)) > totals @ step:
        step /= 2
    return normalised(fitted * np.exp(step))
