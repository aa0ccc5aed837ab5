"""The account of what a gate subtracted."""

from dataclasses import dataclass

import numpy as np

from eeggpu.algorithms.targeted.frames import Frames

MOST_COLUMNS = 400


@dataclass(frozen=True, eq=False)
class Tally:
    """What went from some rows, in the square of their unit. Parts are joined by ``+``."""

    power: np.ndarray  # (n_rows, n_columns): the mean square in equal spans of time
    density: np.ndarray  # (n_rows, n_bins): per Hz, as a mean over all time
    seconds: np.ndarray  # (n_rows,): half a frame for each that was touched

    @staticmethod
    def of(
        frames: Frames, n_rows: int, rows: np.ndarray, numbers: np.ndarray, spectra: np.ndarray
    ) -> "Tally":
        """Count subtracted spectra, (n, 2 n_bins), each of one row in the frame of its number."""
        squares = (spectra[:, ::2] ** 2 + spectra[:, 1::2] ** 2).astype(float)
        squares[:, 1:-1] *= 2  # for the negative frequencies
        energies = squares.sum(axis=1)
        count = min(max(frames.total // frames.hop, 1), MOST_COLUMNS)
        cells = rows * count + frames.middles[numbers] * count // frames.total
        power = np.bincount(cells, energies, n_rows * count).reshape(n_rows, count)
        density = np.equal.outer(np.arange(n_rows), rows) @ squares / frames.freqs[1]
        touched = np.bincount(rows, energies > 0, n_rows) * frames.hop / frames.sfreq
        return Tally(power * count / frames.total, density / frames.total, touched)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.power + other.power, self.density + other.density, self.seconds + other.seconds
        )

    def through(self, maps: np.ndarray) -> "Tally":
        """Return the account of the channels, for uncorrelated sources with these maps."""
        seconds = ((maps != 0) * self.seconds).max(axis=1, initial=0)
        return Tally(maps**2 @ self.power, maps**2 @ self.density, seconds)
