"""A program whose cache half works: `scale` captures a value that differs in every process."""

import time

from numba import njit


@njit(cache=True)
def square(x: float) -> float:
    return x * x


def main() -> None:
    factor = time.time()

    @njit(cache=True)
    def scale(x: float) -> float:
        return x * factor

    print(scale(square(3.0)))


main()
