"""Filters and baselines."""
