"""Numerical building blocks that know nothing of integrals: differences, bisection, Newton, BFGS and Metropolis."""
