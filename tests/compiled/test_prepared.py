import copy
import pickle

import numpy as np
import pytest

from safely_gym.compiled import inlined
from safely_gym.compiled.prepared import PreparedCall


@inlined
def accumulate(values, total):
    for value in values:
        total[0] += value
    return total[0]


@pytest.mark.parametrize(
    "values", [np.arange(4.0), np.arange(4), np.arange(0, 4, 0.5, dtype=np.float32)[::2]]
)
def test_each_kind_of_array_is_read_as_what_it_is(values):
    total = np.zeros(1)
    call = PreparedCall(accumulate, values, total)
    assert call() == 6
    values[0] = 10
    assert call() == total[0] == 22


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
def test_a_copy_works_on_the_copied_arrays(clone):
    total = np.zeros(1)
    call, other_total = clone((PreparedCall(accumulate, np.ones(3), total), total))
    assert call() == other_total[0] == 3
    assert total[0] == 0
