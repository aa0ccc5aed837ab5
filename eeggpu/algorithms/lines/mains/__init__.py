"""Removing mains noise by tracking the phase of the grid."""
