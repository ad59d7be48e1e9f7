"""The kernels behind the sample caches. Running this file calls each of them."""

import numba
import numpy as np
from numpy.typing import NDArray


@numba.njit(cache=True)
def add(a: float, b: float) -> float:
    return a + b


@numba.njit(cache=True)
def discount(price: float) -> float:
    return price * 0.5


@numba.njit(cache=True)
def total(values: NDArray[np.float64]) -> float:
    result = 0.0
    for value in values:
        result += value
    return result


@numba.guvectorize(["void(f8[:], f8[:])"], "(n)->(n)", cache=True)
def shift(values: NDArray[np.float64], out: NDArray[np.float64]) -> None:
    for i in range(values.size):
        out[i] = values[i] + 1


if __name__ == "__main__":
    ones = np.ones(3)
    print(add(1, 2), add(1.0, 2.0), discount(8.0), total(ones), shift(ones).sum())
