"""Prints the generating vectors kept in `methods/point_sets/lattice.py`.

The construction is component by component, with the fast transform of Cools, Kuo and Nuyens (2006): the odd residues
modulo 2^m are ±5^k, so trying every candidate is a circular correlation.
"""

from collections.abc import Sequence

import numpy as np

SMALLEST, LARGEST = 6, 22
FALLING_WEIGHTS = [0.05 / (1 + coordinate / 16) for coordinate in range(1, 32)]
FULL_WEIGHTS = [1.0] * 5


def kernel(x: np.ndarray) -> np.ndarray:
    return 2 * np.pi**2 * (x * x - x + 1 / 6)


def generating_vector(weights: Sequence[float], smallest: int = SMALLEST, largest: int = LARGEST) -> list[int]:
    """Return one for all the sizes from 2^smallest to 2^largest, with a coordinate more than there are weights."""
    size = 2**largest
    powers = np.ones(1, np.int64)
    while len(powers) < size // 4:
        powers = np.concatenate([powers, powers * pow(5, len(powers), size) % size])
    fractions, products, vector = np.arange(size) / size, np.ones(size), [1]
    for weight in weights:
        products *= 1 + weight * kernel(fractions * vector[-1] % 1)
        sums = np.array([products[0] * kernel(0.0) + products[size // 2] * kernel(0.5)])
        badness = np.zeros(1)
        for level in range(2, largest + 1):
            residues, step = powers[: 2 ** (level - 2)] % 2**level, size >> level
            spectrum = np.fft.fft(kernel(residues / 2**level)) * np.fft.fft(products[residues * step]).conj()
            sums = np.resize(sums, len(residues)) + 2 * np.fft.ifft(spectrum).real
            badness = np.resize(badness, len(residues))
            if level >= smallest:
                squared_errors = products[::step].mean() - 1 + weight * sums / 2**level
                badness += (squared_errors / squared_errors.min()) ** 2
        vector.append(int(powers[np.argmin(badness)]))
    return vector


if __name__ == "__main__":
    print(generating_vector(FALLING_WEIGHTS))
    print([generating_vector(FULL_WEIGHTS, level, level) for level in range(SMALLEST, LARGEST + 1)])
