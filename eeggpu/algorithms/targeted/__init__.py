"""Subtracting an artifact only at the times and frequencies where it stands out."""
