"""Numerical building blocks that know nothing of integrals: differences, bisection, Newton's method and BFGS."""
