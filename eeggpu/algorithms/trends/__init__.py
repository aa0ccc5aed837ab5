"""Drift, regression and ringing."""
