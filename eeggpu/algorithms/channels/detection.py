"""Finding bad channels, after PREP (Bigdely-Shamlo et al., 2015)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.channels import ransac, splines
from eeggpu.algorithms.channels.dropouts import SILENT, silent_quarters
from eeggpu.algorithms.channels.features import (
    FEWEST_WINDOWS,
    FLAT,
    Features,
    Windowing,
    measure,
)
from eeggpu.algorithms.channels.layout import SHARED_GAP, as_epochs, channel_mask
from eeggpu.algorithms.channels.statistics import column_medians, stands_out
from eeggpu.algorithms.continuous import join_edges
from eeggpu.backend.arrays import Array, double, median, namespace_of, to_host, upload
from eeggpu.backend.devices import on_input_device
from eeggpu.backend.products import dot

REASONS = ("nan", "flat", "dropout", "deviation", "correlation", "noise", "ransac")
FEWEST_CHANNELS = 4
MOST_GAPS = 0.01  # of the windows; with fewer, a channel's own signal is worth more than splines
MOST_SILENCE = 0.01  # of the quarter seconds
NEARLY_SILENT = 0.3  # of the usual amplitude, for splines at the site of a reference
LEAST_GROWTH = 0.5  # rank correlation of amplitude with the distance from a reference
# These are factors over the usual. A distance is that from the most similar channel.
DEVIATION = 2.5
BEYOND_PARTNER = 2.0
BEYOND_ALL = 6.0
STRAY_DISTANCE = 3.0
NOISE = 3.0
ABOVE_USUAL = 1.5
LEAST_NOISE = 0.2  # of the usual low band
STRAY_CORRELATION = 0.7
MOST_STRAYS = 0.05  # of the windows
UNRELATED = 0.4  # best correlation
BRIDGED_SHARE = 0.05  # of the amplitude
BRIDGED_MICROVOLTS = 0.4
FEWEST_TO_SHARE = 8  # channels


@dataclass(frozen=True)
class BadChannels:
    """The result of `find_bad_channels`. Its arrays are NumPy's, whatever the input was.

    Attributes
    ----------
    bad : numpy.ndarray of bool, shape (n_channels,)
        True where any reason holds.
    reasons : dict of numpy.ndarray of bool, shape (n_channels,)
        A mask for each of ``nan``, ``flat``, ``dropout``, ``deviation``, ``correlation``, ``noise``
        and ``ransac``; and for ``marked``, if channels were given as bad.
    """

    bad: np.ndarray
    reasons: dict[str, np.ndarray]


def check_count(count: int) -> None:
    """Refuse too few channels to estimate thresholds from."""
    if count < FEWEST_CHANNELS:
        raise NotApplicableError(
            f"too few channels: at least {FEWEST_CHANNELS} are needed to estimate thresholds, "
            f"not {count}"
        )


def ransac_directions(positions: np.ndarray) -> np.ndarray | None:
    """Return the channels' directions, or None if too few are known for that test."""
    enough = np.isfinite(positions[:, 0]).sum() >= ransac.FEWEST_PLACED
    return splines.directions(positions) if enough else None


def _shared(lost: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Mark the rows of (n, n_channels) in which nearly all live channels are lost."""
    return np.asarray(lost[:, live].sum(axis=1) > SHARED_GAP * live.sum())


def _dropouts(silent: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Mark the channels that fall silent alone too often."""
    counted = ~_shared(silent, live)
    return np.asarray(silent[counted].sum(axis=0) > MOST_SILENCE * counted.sum())


def _amplitudes(features: Features) -> np.ndarray:
    amplitudes = features.figures[0, ~features.unfit]
    return column_medians(np.where(np.isfinite(amplitudes), amplitudes, np.nan))


def about_zero(features: Features, offsets: np.ndarray) -> np.ndarray:
    """Mark the channels that are flat, and whose offset is as small."""
    if features.unfit.all():
        return np.zeros(len(offsets), bool)
    amplitudes = _amplitudes(features)
    limit = FLAT * np.median(amplitudes)
    return np.asarray((amplitudes <= limit) & (np.abs(offsets) <= limit))


def grows_away_from(features: Features, unit: np.ndarray | None, row: int) -> bool:
    """Tell whether the EEG is least beside an electrode, as it is if that was the reference."""
    if unit is None or np.isnan(unit[row, 0]):
        return False
    amplitudes = _amplitudes(features)
    others = np.isfinite(unit[:, 0]) & (amplitudes > FLAT * np.median(amplitudes))
    by_distance = amplitudes[others][np.argsort(-unit[others] @ unit[row])]
    if len(by_distance) < ransac.FEWEST_GOOD:
        return False
    ranks = np.argsort(np.argsort(by_distance))
    growth = np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]
    if by_distance.argmin() < ransac.NEIGHBOURS and growth > LEAST_GROWTH:
        return True
    low = np.concatenate([to_host(part) for part in features.low])
    kernel = splines.kernel(np.r_[unit[others], unit[row : row + 1]])
    predicted = splines.weights(kernel, np.arange(others.sum()))[-1] @ low[:, others]
    usual = np.median(np.std(low[:, others], axis=-1))
    return bool(np.median(np.std(predicted, axis=-1)) < NEARLY_SILENT * usual)


def _unlike(figures: np.ndarray, live: np.ndarray) -> dict[str, np.ndarray]:
    """Apply the tests that compare a channel with the most similar one."""
    distances, _, centred_correlations, _ = figures
    distance, partners, *correlations = map(column_medians, figures)
    usual = np.median(distance[live])
    alone = (distance > BEYOND_PARTNER * partners) | (distance > BEYOND_ALL * usual)
    # A burst on all channels moves them all apart, and is the fault of none.
    in_window = column_medians(distances[:, live].T)[:, None]
    far = distances > STRAY_DISTANCE * np.maximum(np.maximum(usual, distance), in_window)
    strays = far & (centred_correlations < STRAY_CORRELATION)
    # Taking the common signal out puts it, negated, into a channel that never had it.
    poor = [best < min(UNRELATED, np.median(best[live]) / 2) for best in correlations]
    unrelated = np.any(poor, axis=0) & (distance > ABOVE_USUAL * usual)
    return {
        "deviation": live & stands_out(distance, live, DEVIATION) & alone,
        "correlation": live & ((strays.mean(axis=0) > MOST_STRAYS) | unrelated),
    }


def share_nothing(features: Features) -> bool:
    """Tell whether the channels are as unlike each other as noise is, as without a cap."""
    correlations = features.figures[3:, ~features.unfit]
    if correlations.shape[2] < FEWEST_TO_SHARE or not correlations.size:
        return False
    return bool(max(np.median(column_medians(best)) for best in correlations) < UNRELATED)


def are_bridged(features: Features, microvolts: float) -> bool:
    """Tell whether the usual channel differs from another by no more than amplifiers' noise."""
    figures = features.figures[:2, ~features.unfit]
    if not figures.size:
        return False
    amplitude, distance = (np.median(column_medians(own)) for own in figures)
    return bool(distance < BRIDGED_SHARE * amplitude and distance * microvolts < BRIDGED_MICROVOLTS)


def _noisy(low: Array, high: Array, good: np.ndarray, live: np.ndarray) -> np.ndarray:
    xp = namespace_of(low)
    weights = upload(good[None] / good.sum(), low, low.dtype)
    centred = (band - weights @ band for band in (low, high))
    powers = xp.stack([dot(band, band).mT for band in centred])
    slow, fast = np.sqrt(to_host(double(median(powers)))[..., 0])
    ratio = fast / np.maximum(slow, 1e-9 * fast + np.finfo(float).tiny)
    loud = stands_out(fast, live, NOISE) & (fast > LEAST_NOISE * np.median(slow[live]))
    return np.asarray(live & loud & (ratio > ABOVE_USUAL * np.median(ratio[live])))


def _windows(parts: tuple[Array, ...], chosen: np.ndarray) -> Array:
    xp = namespace_of(parts[0])
    whole = xp.concat(parts, axis=0) if len(parts) > 1 else parts[0]
    return whole if chosen.all() else xp.take(whole, upload(np.flatnonzero(chosen), whole), axis=0)


def judge(
    features: Features,
    silent: np.ndarray,
    unit: np.ndarray | None,
    marked: np.ndarray,
    keep: np.ndarray,
    excused: np.ndarray | bool = False,
) -> BadChannels:
    """Give the verdict, from `measure`, `silent_quarters` and `ransac_directions`.

    Not even a gap counts against a channel in the windows that are `excused`.
    """
    lost = ~np.isfinite(features.figures[0])
    figures = np.where(lost | ~np.isfinite(features.figures), np.nan, features.figures)
    own = column_medians(np.where(figures[0] > 0, figures[0], np.nan))
    if not (own > 0).any():
        raise NotApplicableError("every channel is constant or not finite")
    shared = _shared(~(figures[0] > SILENT**0.5 * own), own > 0)
    used = ~shared & ~features.unfit
    if used.sum() < FEWEST_WINDOWS or not used[features.kept].any():
        raise NotApplicableError(
            f"at least {FEWEST_WINDOWS} seconds without a gap or a boundary are needed"
        )
    reasons = {name: np.zeros(len(own), bool) for name in REASONS}
    ends = features.lost[~_shared(features.lost, own > 0)]
    alone = lost[~(shared | excused)]
    reasons["nan"] = alone.sum(axis=0) + ends.sum(axis=0) > MOST_GAPS * len(alone)
    whole = used & ~lost[:, ~reasons["nan"]].any(axis=1)
    if whole.sum() >= FEWEST_WINDOWS and whole[features.kept].any():
        used = whole
    else:
        reasons["nan"] = alone.any(axis=0)
    amplitude = column_medians(figures[0, used])
    usual = np.median(amplitude[amplitude > 0]) if amplitude.any() else 0
    reasons["flat"] = (amplitude <= FLAT * usual) & ~lost[used].all(axis=0)
    live = ~reasons["nan"] & ~reasons["flat"]
    reasons["dropout"] = _dropouts(silent, own > 0) & ~reasons["flat"]

    def good() -> np.ndarray:
        return np.asarray(~np.any([marked, *reasons.values()], axis=0))

    if live.sum() >= FEWEST_CHANNELS - 1:
        reasons |= _unlike(figures[1:, used], live)
        low = _windows(features.low, used[features.kept])
        if good().any() and features.high[0].shape[2]:
            reasons["noise"] = _noisy(
                low, _windows(features.high, used[features.kept]), good(), live
            )
        placed = np.flatnonzero(good() & (unit is not None and np.isfinite(unit[:, 0])))
        if unit is not None and len(placed) >= ransac.FEWEST_GOOD:
            chosen = namespace_of(low).take(low, upload(placed, low), axis=1)
            reasons["ransac"][placed] = ransac.unpredictable(chosen, unit[placed])
    reasons = {name: mask & ~keep for name, mask in reasons.items()}
    reasons |= {"marked": marked} if marked.any() else {}
    bad = np.any(list(reasons.values()), axis=0)
    if 4 * bad.sum() > len(bad):
        warn(
            f"OVER A QUARTER OF THE CHANNELS ARE BAD ({bad.sum()} of {len(bad)}); look at this "
            "recording before you use it"
        )
    return BadChannels(bad, reasons)


@on_input_device
def find_bad_channels(
    x: Array,
    sfreq: float,
    *,
    positions: Any = None,
    bad: Any = None,
    keep: Any = None,
    joins: Sequence[int] = (),
) -> BadChannels:
    """Find EEG channels that are dead, noisy, or unlike their neighbours.

    Parameters
    ----------
    x : array, shape ([n_epochs,] n_channels, n_times)
        Four or more channels against one reference, in any one unit. Offsets, drift and mains
        noise need not be removed first.
    sfreq : float
        Sampling rate in Hz.
    positions : array, shape (n_channels, 3), optional
        In any unit, with NaN where unknown. The test ``ransac`` needs 16.
    bad, keep : mask or sequence of int, optional
        Channels known to be bad, and channels that no test may flag.
    joins : sequence of int
        Samples that follow a boundary.

    Returns
    -------
    BadChannels
    """
    x = as_epochs(x)[0]
    sfreq = checks.positive("sfreq", sfreq)
    n_epochs, count, n_times = x.shape
    check_count(count)
    masks = channel_mask("bad", bad, count), channel_mask("keep", keep, count)
    unit = ransac_directions(checks.positions(positions, count))
    joins = join_edges(joins, n_times)[:-1].tolist()
    features = measure(x, Windowing.of(n_epochs, n_times, sfreq), 0, joins)
    return judge(features, silent_quarters(x, sfreq), unit, *masks)
