"""Calls a function with two overloads, its caller, and a gufunc, which has a wrapper of its own."""

import numba
import numpy as np


@numba.njit(cache=True)
def add(a, b):
    return a + b


@numba.njit(cache=True)
def twice(a):
    return add(a, a)


@numba.guvectorize(["void(f8[:], f8[:])"], "(n)->(n)", cache=True)
def shift(values, out):
    for i in range(values.size):
        out[i] = values[i] + 1


print("ANSWER", add(1, 2), add(0.5, 1.0), twice(4), shift(np.ones(2)).tolist())
