"""Measuring an integrand's rounding noise along lines, where more bits cannot be had."""
