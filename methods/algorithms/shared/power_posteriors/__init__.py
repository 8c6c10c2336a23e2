"""Chains on the powers of the integrand, with kernels fixed by a pilot, which `path` and `umbrella` average over."""
