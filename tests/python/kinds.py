"""One cached function of every kind that Numba offers. Running it fills the cache."""

import numba
import numpy as np
from numba.typed import List

POINT = np.dtype([("x", "f8"), ("n", "i4")])


@numba.njit(cache=True)
def add(a, b):
    return a + b


@numba.njit(cache=True, parallel=True)
def parallel_sum(values):
    total = 0.0
    for i in numba.prange(values.size):
        total += values[i]
    return total


@numba.vectorize(["f8(f8, f8)", "i8(i8, i8)"], cache=True)
def product(a, b):
    return a * b


@numba.vectorize(cache=True)
def lazy_double(a):
    return a * 2


@numba.guvectorize(["void(f8[:], f8[:])", "void(i8[:], i8[:])"], "(n)->(n)", cache=True)
def shifted(values, out):
    for i in range(values.size):
        out[i] = values[i] + 1


@numba.guvectorize(["void(f8[:], f8[:])"], "(n)->(n)", cache=True, target="parallel")
def negated(values, out):
    for i in range(values.size):
        out[i] = -values[i]


@numba.cfunc("f8(f8)", cache=True)
def half(x):
    return x / 2


@numba.njit("i4(f4[::1],i4)", cache=True)
def declared(values, n):
    return values.size + n


def make_scaler(factor):
    @numba.njit(cache=True)
    def scale(x):
        return x * factor

    return scale


@numba.njit(cache=True)
def with_default(a, b=2, name="größe"):
    """A docstring with a marker in it.

    # --- LINE 1 ---
    """
    # A comment, then a statement over several lines.
    return (
        a
        + b
        + len(name)
    )  # fmt: skip


@numba.njit(cache=True)
def first_x(points):
    return points[0].x


@numba.njit(cache=True)
def list_sum(items):
    total = 0
    for item in items:
        total += item
    return total


@numba.njit(cache=True)
def star(*args):
    return len(args)


@numba.njit(cache=True)
def countdown(n):
    while n:
        yield n
        n -= 1


@numba.njit(cache=True)
def chosen(n):
    return numba.literally(n) + 1


@numba.jit(cache=True, forceobj=True, looplift=False)
def in_object_mode(a):
    return str(a)


square = numba.njit(cache=True)(lambda x: x * x)

if __name__ == "__main__":
    ones = np.ones(4)
    assert (add(1, 2), add(1.0, 2.0)) == (3, 3.0)
    assert parallel_sum(ones) == 4
    assert product(ones, ones).sum() == 4
    assert lazy_double(ones).sum() == 8
    assert shifted(ones).sum() == 8
    assert negated(ones).sum() == -4
    assert half.ctypes(4.0) == 2
    assert declared(ones.astype("f4"), 1) == 5
    assert (make_scaler(2)(3), make_scaler(5)(3)) == (6, 15)
    assert (with_default(1), with_default(1, 3)) == (8, 9)
    assert first_x(np.zeros(1, POINT)) == 0
    assert list_sum(List([1, 2, 3])) == 6
    assert (star(1, 2), star(1, 2.0, "x"), star()) == (2, 3, 0)
    assert list(countdown(2)) == [2, 1]
    assert chosen(4) == 5
    assert in_object_mode(1) == "1"
    assert square(3) == 9
