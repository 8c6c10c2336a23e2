"""Derivatives of the answer with respect to parameters, as further rows at the same points."""
