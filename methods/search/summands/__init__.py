"""Searching each additive summand of a formula by itself."""
