"""Plain rules that find eyes and heart, by reference channels or by a map's peak at the nose."""

import numpy as np

from eeggpu.algorithms.filtering.butterworth import butterworth
from eeggpu.backend.arrays import Array, namespace_of, to_host, upload_index
from eeggpu.backend.products import dot

SLOW = 10.0  # Hz; eyes lie below, and a heartbeat shows best above
FAST = 30.0
# A component is pulsed if it is strong, mostly slow, and skewed.
LEAST_SHARE = 0.01  # of the summed variances
SLOW_SHARE = 0.7
SKEWNESS = 1.5
LIKE_EOG = 0.7  # correlations, in size
PULSED_LIKE_EOG = 0.3
LIKE_ECG = 0.5
TOWARDS_NOSE = 0.8  # of the unit vector of a blink's peak
SPREAD = 0.15  # of that peak, on at least two more channels
OVER_AN_EYE = 0.75  # towards the nose, as AF7 is and F7 is not
OFF_MIDLINE = 0.1
BOTH_EYES = 0.6  # of the peak, on each side


def _standardised(rows: Array) -> tuple[Array, Array]:
    """Return rows with a mean of 0 and a norm of 1, and their former norms."""
    xp = namespace_of(rows)
    rows = rows - xp.mean(rows, axis=1, keepdims=True)
    norms = xp.sqrt(dot(rows, rows))
    rows /= norms[:, None] + xp.finfo(rows.dtype).smallest_normal
    return rows, norms


def is_strong(variances: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Mark the components that hold a share worth removing of the variance on the scalp."""
    on_scalp = variances * np.mean(maps**2, axis=0)
    return np.asarray(on_scalp >= LEAST_SHARE * on_scalp.sum())


def eyes(
    courses: Array,
    eog: Array | None,
    sfreq: float,
    variances: np.ndarray,
    maps: np.ndarray,
    unit: np.ndarray | None,
) -> np.ndarray:
    """Mark the components of the eyes, given their courses, (n, T), and the EOG, (k, T).

    `variances` are the courses' own. `maps`, (n_channels, n), lie at the unit vectors `unit`.
    """
    xp = namespace_of(courses)
    strong = is_strong(variances, maps)
    tried = np.flatnonzero(strong | (eog is not None))  # only the EOG can tell a weak one
    count = len(tried)
    n_times = courses.shape[1]
    marks = np.zeros(len(variances), bool)
    if not count:
        return marks
    if eog is None:
        rows = xp.take(courses, upload_index(tried, courses), axis=0)
    else:
        rows = xp.concat([courses, eog], axis=0)
    slow, norms = _standardised(butterworth(rows, sfreq, None, SLOW) if sfreq > 2 * SLOW else rows)
    columns = [norms[:, None], dot(slow * slow, slow)[:, None], slow @ slow[count - 1 :, :].mT]
    figures = to_host(xp.concat(columns, axis=1)).astype(float)[:count]
    skewness = figures[:, 1] * np.sqrt(n_times)
    likeness = np.abs(figures[:, 3:]).max(axis=1, initial=0)
    pulsed = strong[tried] & (figures[:, 0] ** 2 / n_times >= SLOW_SHARE * variances[tried])
    pulsed &= np.abs(skewness) > SKEWNESS
    frontal = unit is not None and _at_nose(maps[:, tried] * np.sign(skewness), unit)
    marks[tried] = (likeness >= LIKE_EOG) | (pulsed & ((likeness >= PULSED_LIKE_EOG) | frontal))
    return marks


def _at_nose(maps: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Mark the maps that peak upward on the forehead, and not at one electrode alone."""
    maps = maps - np.median(maps, axis=0)
    places = np.abs(maps).argmax(axis=0)
    peaks = maps[places, np.arange(maps.shape[1])]
    wide = np.sum(maps >= SPREAD * peaks, axis=0) >= 3
    peaked = (peaks > 0) & (unit[places, 1] > TOWARDS_NOSE) & wide
    # On a small cap, only the electrode over each eye shows a blink.
    over_eyes = [(unit[:, 1] > OVER_AN_EYE) & (side * unit[:, 0] > OFF_MIDLINE) for side in (-1, 1)]
    lesser = np.min([maps[own].max(axis=0, initial=0) for own in over_eyes], axis=0)
    return np.asarray(peaked | (lesser > BOTH_EYES * np.abs(peaks)))


def hearts(courses: Array, ecg: Array, sfreq: float, strong: np.ndarray) -> np.ndarray:
    """Mark the components of the heartbeat among the `strong` ones.

    A weak one has large weights, and removing it takes more EEG than it does artifact.
    """
    xp = namespace_of(courses)
    count = courses.shape[0]
    if sfreq <= 2 * FAST:
        return np.zeros(count, bool)
    band = _standardised(butterworth(xp.concat([courses, ecg], axis=0), sfreq, SLOW, FAST))[0]
    likeness = np.abs(to_host(band[:count, :] @ band[count:, :].mT)).max(axis=1)
    return np.asarray(strong & (likeness >= LIKE_ECG))
