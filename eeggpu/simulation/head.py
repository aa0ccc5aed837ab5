"""A cap of electrodes, and the maps of sources under it."""

import numpy as np

CAP = (
    "Fp1", "Fp2", "AF3", "AF4", "F7", "F3", "Fz", "F4", "F8", "FC5", "FC1", "FC2", "FC6", "T7",
    "C3", "Cz", "C4", "T8", "CP5", "CP1", "CP2", "CP6", "P7", "P3", "Pz", "P4", "P8", "PO3", "PO4",
    "O1", "Oz", "O2",
)  # fmt: skip


def patches(unit: np.ndarray, middles: np.ndarray, width: float) -> np.ndarray:
    """Return maps, (n_channels, len(middles)), that fall off from 1 with the angle."""
    middles = middles / np.linalg.norm(middles, axis=1, keepdims=True)
    return np.asarray(np.exp((unit @ middles.T - 1) / width))
