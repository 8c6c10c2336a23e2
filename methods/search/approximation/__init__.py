"""Searches that fit an approximation with a known integral."""
