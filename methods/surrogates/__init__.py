"""Cheap approximations of an integrand, whose integrals serve as control variates."""
