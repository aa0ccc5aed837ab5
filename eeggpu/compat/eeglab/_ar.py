"""The autoregressive bad-segment detector. A signal is a vector, or channels by samples."""

from typing import Any

import numpy as np

from eeggpu.algorithms import checks
from eeggpu.algorithms.artifacts.autoregression import ARModel, fit_ar
from eeggpu.algorithms.artifacts.segments import BadSegments, find_bad_segments
from eeggpu.compat.eeglab._dataset import as_recording, from_one, show, switch
from eeggpu.report import plot_ar_errors, plot_bad_segments


def _signal(data: Any) -> np.ndarray:
    """Take MATLAB's row and column vectors as plain ones."""
    data = np.asarray(data)
    return data.ravel() if data.ndim == 2 and 1 in data.shape else data


def fitAr(data: Any, sampleTime: float, maxOrder: int) -> ARModel:
    """Fit the best model up to `maxOrder`. `sampleTime`, in seconds, does not affect it."""
    checks.positive("sampleTime", sampleTime)
    return fit_ar(_signal(data), maxOrder)


def modelOrder(model: ARModel) -> Any:
    """Return a model's order: a number, or one for each channel."""
    return int(model.order) if model.order.ndim == 0 else model.order


def walkForwardEstimate(model: ARModel, data: Any) -> np.ndarray:
    """Predict each sample from those before it, in the shape and unit of `data`."""
    return np.reshape(model.predict(_signal(data)), np.shape(data))


def errorsOfWalkForward(model: ARModel, data: Any) -> np.ndarray:
    """Return the absolute errors of `walkForwardEstimate`, in the shape and unit of `data`."""
    return np.reshape(model.errors(_signal(data)), np.shape(data))


def cullErrors(errors: Any, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the `errors` of one signal that exceed `threshold`, and their samples, from 1."""
    errors = _signal(errors)
    if errors.ndim != 1:
        raise ValueError(f"errors has shape {errors.shape}; pass those of one channel")
    over = np.flatnonzero(errors > checks.number("threshold", threshold))
    return errors[over], over + 1


def markbadsegment(
    model: ARModel, data: Any, dur: float, srate: float, n_var: float, *, rule: str = "original"
) -> np.ndarray:
    """Mark segments of `dur` seconds, ``([n_channels,] n_segments)``, at `srate` Hz.

    By the original rule, a segment is bad if an error reaches its mean plus `n_var` standard
    deviations. That marks nearly all of real EEG; ``rule="robust"`` does not.
    """
    bad = find_bad_segments(_signal(data), srate, duration=dur, model=model, n_std=n_var, rule=rule)
    return np.asarray(bad.by_channel)


def plotnoise0(
    EEG: Any,
    model: ARModel,
    nchan: Any,
    dur: float,
    srate: float,
    n_var: float,
    plotmodel: Any = False,
    *,
    rule: str = "original",
) -> BadSegments:
    """Mark bad segments, and show the traces with the marks.

    Parameters
    ----------
    EEG : Recording or dict
    model : ARModel
    nchan : int or sequence of int
        The number of channels to take from the top, or a list of them counted from 1.
    dur, srate, n_var, rule
        As for `markbadsegment`.
    plotmodel : bool
        Also show the prediction of the first channel.

    Returns
    -------
    BadSegments
        Its ``winrej()`` gives the rows for EEGLAB's ``eegplot``.
    """
    recording = as_recording(EEG)
    chosen = from_one("nchan", nchan, len(recording.channels))
    chosen = list(range(chosen[0] + 1)) if np.ndim(nchan) == 0 else chosen
    x, joins = recording.get_data(chosen), recording.join_samples(chosen[0])
    bad = find_bad_segments(
        x, srate, duration=dur, model=model, n_std=n_var, rule=rule, joins=joins
    )
    plot_bad_segments(x, bad, ch_names=[recording.ch_names[index] for index in chosen])
    if switch("plotmodel", plotmodel):
        first = ARModel(
            np.reshape(model.coef, (-1, model.coef.shape[-1]))[0],
            np.ravel(model.order)[:1].reshape(()),
        )
        plot_ar_errors(x.reshape(-1, x.shape[-1])[0], first, srate)
    show()
    return bad
