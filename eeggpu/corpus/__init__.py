"""A folder of cleaned recordings as windows for training."""
