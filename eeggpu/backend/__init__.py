"""Namespaces, devices, transfers and tiling. Internal."""
