import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from safely_gym.evaluation.statistics.intervals import mean, paired_means, paired_rates, rate
from safely_gym.evaluation.statistics.timings import histogram, quantile_ms

Z = 1.959963984540054


def pairs(gained, lost, same):
    counts = [gained, lost, same]
    return np.repeat([True, False, True], counts), np.repeat([False, True, True], counts)


def test_no_event_gives_the_closed_form_bound():
    assert rate(np.zeros(100, bool)) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 100)))


@given(st.integers(1, 300), st.integers(1, 300))
def test_each_end_of_a_rate_leaves_two_and_a_half_percent(hits, misses):
    _, low, high = rate(np.repeat([True, False], [hits, misses]))
    assert stats.binom.sf(hits - 1, hits + misses, low) == pytest.approx(0.025)
    assert stats.binom.cdf(hits, hits + misses, high) == pytest.approx(0.025)


def test_paired_means_agree_with_the_paired_t_test():
    first, second = np.random.default_rng(0).normal(size=(2, 30))
    test = stats.ttest_rel(first, second)
    estimate, p_value = paired_means(first - second)
    assert (*estimate[1:], p_value) == pytest.approx((*test.confidence_interval(), test.pvalue))


def test_too_few_values_give_no_interval():
    assert np.isnan(mean(np.array([np.nan]))).all()
    assert mean(np.array([3.0, np.nan])) == pytest.approx((3, math.nan, math.nan), nan_ok=True)
    assert np.isnan(rate(np.zeros(0, bool))).all()


def test_agents_that_agree_on_every_seed_still_have_an_interval():
    estimate, p_value = paired_rates(*pairs(0, 0, 50))
    assert estimate == pytest.approx((0, -(Z**2) / (50 + Z**2), Z**2 / (50 + Z**2)))
    assert p_value == 1


@pytest.mark.parametrize("counts", [(7, 2, 41), (1, 12, 3), (5, 5, 90)])
def test_the_ends_of_a_paired_rate_are_where_pearsons_test_starts_to_reject(counts):
    estimate, _ = paired_rates(*pairs(*counts))
    for delta in estimate[1:]:

        def shares(lost, delta=delta):
            return np.array([lost + delta, lost, 1 - 2 * lost - delta])

        likeliest = optimize.minimize_scalar(
            lambda lost: -np.dot(counts, np.log(shares(lost))),
            bounds=(max(0, -delta), (1 - delta) / 2),
            options={"xatol": 1e-10},
        ).x
        expected = sum(counts) * shares(likeliest)
        assert stats.chisquare(counts, expected).statistic == pytest.approx(Z**2, rel=1e-4)


def test_paired_rates_cover_the_truth():
    size = 20
    tables = [
        (a, b, size - a - b) for a, b in itertools.product(range(21), repeat=2) if a + b <= 20
    ]
    _, low, high = np.transpose([paired_rates(*pairs(*table))[0] for table in tables])
    for gain, loss in [(0.01, 0.0), (0.1, 0.1), (0.3, 0.05), (0.6, 0.3), (0.02, 0.9)]:
        chances = stats.multinomial.pmf(tables, size, [gain, loss, 1 - gain - loss])
        assert chances[(low <= gain - loss) & (gain - loss <= high)].sum() > 0.935


def test_mcnemars_p_value():
    assert paired_rates(*pairs(6, 0, 10))[1] == pytest.approx(2 * 0.5**6)


@given(st.lists(st.floats(1e-7, 1e3), min_size=1, max_size=200), st.sampled_from([0.5, 0.99]))
def test_quantiles_from_the_histogram_are_within_the_stated_error(seconds, share):
    exact = 1e3 * np.quantile(seconds, share, method="inverted_cdf")
    assert quantile_ms(histogram(np.array(seconds)), share) == pytest.approx(exact, rel=0.006)
