import numpy as np

from roster_impute.kernels.intervals import nearest_values


def test_the_range_is_that_of_the_draws_nearest_the_centre():
    rng = np.random.default_rng(0)
    sizes = np.array([0, 1, 2, 7, 40] * 10)
    draws = rng.binomial(sizes[:, None], rng.random((len(sizes), 3)), (50, len(sizes), 3))
    centres = rng.random((len(sizes), 3)) * sizes[:, None]
    starts = np.r_[0, np.cumsum(sizes + 1)]
    tally = np.zeros((starts[-1], 3), np.int64)
    np.add.at(tally, (starts[:-1, None] + draws, np.arange(3)), 1)

    lowest, highest = nearest_values(tally, starts, centres, 45)

    radius = np.sort(np.abs(draws - centres), axis=0)[44] + 1e-9
    assert (lowest == np.maximum(np.ceil(centres - radius), 0)).all()
    assert (highest == np.minimum(np.floor(centres + radius), sizes[:, None])).all()
