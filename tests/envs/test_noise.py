import numba
import numpy as np
import pytest
from scipy import stats

from safely_gym.envs import noise


@numba.njit
def fill(out):
    """Axes: key, step, obstacle, purpose, place in the stream."""
    for key in range(out.shape[0]):
        for step in range(out.shape[1]):
            for obstacle in range(out.shape[2]):
                for purpose in range(out.shape[3]):
                    bits = noise.stream(
                        np.uint64(key * 0x2545F4914F6CDD1D), step, obstacle, purpose
                    )
                    for place in range(out.shape[4]):
                        out[key, step, obstacle, purpose, place], bits = noise.normal(bits)


@pytest.fixture(scope="module")
def normals():
    out = np.empty((100, 100, 50, 2, 3))
    fill(out)
    return out


def test_they_are_normal_out_to_the_tails(normals):
    edges = np.concatenate(
        [[-np.inf, -4.2, -3.9], np.linspace(-3.65, 3.65, 400), [3.9, 4.2, np.inf]]
    )
    found, wanted = np.histogram(normals, edges)[0], np.diff(stats.norm.cdf(edges)) * normals.size
    assert stats.chisquare(found, wanted).pvalue > 1e-3
    tails = [0, 1, 2, -3, -2, -1]
    assert np.all(np.abs(found - wanted)[tails] < 4 * np.sqrt(wanted[tails]))


@pytest.mark.parametrize("axis", range(5))
def test_neighbouring_addresses_are_independent(normals, axis):
    along = np.moveaxis(normals, axis, 0)
    for products in (along[1:] * along[:-1], (along[1:] ** 2 - 1) * (along[:-1] ** 2 - 1) / 2):
        assert abs(products.mean()) < 4 / np.sqrt(products.size)
