import numpy as np
import pytest
from numpy.testing import assert_allclose

from roster_impute import InputError
from roster_impute.simulation.loss import paired_test, study_loss


def one_area(errors):
    """The loss of these values of d, in an area of one household."""
    return study_loss(np.reshape(errors, (-1, 1, 1)), [[0]], [1])


def test_a_case_worked_by_hand():
    # Area 1 has 2 households and d = 1/2, 1/2; area 2 has 8 and d = 1/4, 0; area 3 has none.
    loss = study_loss([[[2], [6], [9]], [[2], [4], [9]]], [[1], [4], [0]], [2, 8, 0])
    mean_square = 0.2 * (1 / 4) + 0.8 * (1 / 16 + 0) / 2
    variance = 0.2 * 0 + 0.8 * (1 / 32)
    squared_bias = 0.2 * (1 / 4) + 0.8 * (1 / 64 - 1 / 32 / 2)
    expected = 100 * np.sqrt([[mean_square], [squared_bias], [variance]])
    assert_allclose([loss.rmwmse, loss.bias, loss.sd], expected)


def test_the_loss_is_the_formulas_written_out():
    rng = np.random.default_rng(0)
    totals = rng.integers(1, 20, 7)
    truth = rng.random((7, 3))
    estimates = truth + 2 + rng.normal(size=(5, 7, 3))

    def literal(estimates):
        d = (estimates - truth) / totals[:, None]
        variance = d.var(axis=0, ddof=1)
        parts = [(d**2).mean(axis=0), d.mean(axis=0) ** 2 - variance / len(d), variance]
        return 100**2 * np.average(parts, axis=1, weights=totals)

    loss = study_loss(estimates, truth, totals)
    roots = np.array([loss.rmwmse, loss.bias, loss.sd])
    assert_allclose(roots**2, literal(estimates))
    left_out = np.array([literal(np.delete(estimates, s, axis=0)) for s in range(5)])
    errors = [loss.rmwmse_se, loss.bias_se, loss.sd_se]
    assert_allclose((roots + errors) ** 2 - roots**2, np.sqrt(4 * left_out.var(axis=0)))


def test_known_bias_and_variance_are_recovered_with_honest_standard_errors():
    # Each of 400 categories is a study of its own, with a bias of 3% and a deviation of 4%.
    estimates = np.random.default_rng(1).normal(0.03, 0.04, size=(30, 10, 400))
    loss = study_loss(estimates, np.zeros((10, 400)), np.ones(10))
    for name, true in [("rmwmse", 5), ("bias", 3), ("sd", 4)]:
        assert getattr(loss, name).mean() == pytest.approx(true, rel=0.01)
        assert getattr(loss, f"{name}_se").mean() == pytest.approx(getattr(loss, name).std(), 0.1)


def test_a_negative_squared_bias_is_reported_as_zero():
    loss = one_area([0.1, -0.1, 0.2, -0.2])
    assert loss.bias == 0 < loss.bias_se


def test_one_sample_gives_only_the_rmwmse():
    loss = one_area([0.1])
    assert loss.rmwmse == pytest.approx(10)
    assert np.isnan([loss.bias, loss.sd, loss.rmwmse_se, paired_test(loss, loss).p_value]).all()


def test_the_paired_test_agrees_with_r():
    # t.test(c(.04, .09, .01, .16), c(.01, .04, .0225, .09), paired = TRUE)$p.value
    test = paired_test(one_area([0.2, 0.3, 0.1, 0.4]), one_area([0.1, 0.2, 0.15, 0.3]))
    assert test.p_value == pytest.approx(0.146297854604)
    assert test.difference == pytest.approx(100 * (np.sqrt(0.3 / 4) - np.sqrt(0.1625 / 4)))


def test_methods_that_differ_by_rounding_error_are_not_told_apart():
    errors = np.linspace(0.1, 0.2, 30)
    assert paired_test(one_area(errors), one_area(errors + 1e-12)).p_value == 1


@pytest.mark.parametrize(
    ("estimates", "totals", "message"),
    [([[1]], [1], "shapes"), ([[[np.nan]]], [1], "finite"), ([[[1]]], [0], "not all 0")],
)
def test_unusable_arrays_are_refused(estimates, totals, message):
    with pytest.raises(InputError, match=message):
        study_loss(estimates, [[1]], totals)


def test_losses_of_different_samples_cannot_be_paired():
    with pytest.raises(InputError, match="same samples"):
        paired_test(one_area([1, 2]), one_area([1, 2, 3]))
