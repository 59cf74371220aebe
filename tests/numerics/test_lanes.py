"""The instructions that replace NumPy in compiled code compute the same."""

import math

import numba
import numpy as np
import pytest

from bayesauction.numerics.lanes import WIDTH, at_least, counting_from, exp, highest, load, log, spread, store, total


def test_exp_and_log_agree_with_the_c_library_on_numbers_and_on_lanes():
    @numba.njit
    def both(x):
        out = np.empty((4, x.size))
        for k in range(0, x.size, WIDTH):
            store(out, k, exp(load(x, k)))
            store(out, x.size + k, log(load(out, k)))
        for k in range(x.size):
            out[2, k], out[3, k] = exp(x[k]), log(math.exp(x[k]))
        return out

    x = np.concatenate([np.linspace(-680, 680, 4000), np.linspace(-1, 1, 3999), [np.nan]])
    assert both(x)[::2] == pytest.approx(np.tile(np.exp(x), (2, 1)), rel=1e-12, abs=0, nan_ok=True)
    assert both(x)[1::2] == pytest.approx(np.tile(x, (2, 1)), rel=0, abs=1e-12, nan_ok=True)


def arithmetic(x, start):
    lanes = (2 * load(x, start) - counting_from(start)) / (spread(3.0) + 1) * at_least(load(x, 0), 0.25)
    return total(lanes), highest(1.0 - lanes)


def test_arithmetic_is_numpys_and_reading_past_the_end_is_caught_when_asked():
    x, compiled = np.random.default_rng(0).normal(size=12), numba.njit(arithmetic, boundscheck=True)
    assert compiled(x, 3) == pytest.approx(arithmetic(x, 3))
    for start in (-1, 5):
        with pytest.raises(IndexError):
            compiled(x, start)
