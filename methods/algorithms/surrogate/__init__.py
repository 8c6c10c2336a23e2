"""The method `surrogate`."""

from integray.methods.algorithms.surrogate.method import METHOD

__all__ = ["METHOD"]
