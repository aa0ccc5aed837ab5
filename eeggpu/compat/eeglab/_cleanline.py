"""Tim Mullen's ``cleanline``."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from eeggpu._errors import suggestion, warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.lines.line_fit import fit_lines
from eeggpu.algorithms.lines.spectra import multitaper_spectrum
from eeggpu.algorithms.lines.tapers import SHORTEST_WINDOW
from eeggpu.compat.eeglab._arguments import from_one, is_empty, literal, plain, switch, whole
from eeggpu.compat.eeglab._dataset import apply_steps, as_recording, show, signal_channels
from eeggpu.recording.model import Recording
from eeggpu.report import plot_f_statistic, plot_overlap, plot_spectra
from eeggpu.steps import CleanLine

# Each option's default, and the original's short name for it.
OPTIONS: dict[str, tuple[Any, str]] = {
    "LineFrequencies": ((60, 120), "linefreqs"),
    "ScanForLines": (True, "scanforlines"),
    "LineAlpha": (0.01, "p"),
    "Bandwidth": (None, "bandwidth"),
    "TaperBandWidth": (None, "taperbandwidth"),
    "SignalType": ("Channels", "sigtype"),
    "ChanCompIndices": (None, "chanlist"),
    "SlidingWinLength": (None, "winsize"),
    "SlidingWinStep": (None, "winstep"),
    "SmoothingFactor": (100, "tau"),
    "PaddingFactor": (2, "pad"),
    "ComputeSpectralPower": (True, "computepower"),
    "NormalizeSpectrum": (False, "normspectrum"),
    "VerboseOutput": (False, "verb"),
    "PlotFigures": (False, "plotfigures"),
    "Version": (2, "version"),
    "Detrend": (False, "detrend"),
}
OTHER_NAMES = {
    "alpha": "LineAlpha",
    "chantype": "SignalType",
    "chancomps": "ChanCompIndices",
    "verbositylevel": "VerboseOutput",
}
LISTS = ("LineFrequencies", "ChanCompIndices")
NARROWEST = 3  # bandwidth times window; less gives one taper, and so no test


def _options(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> dict[str, Any]:
    """Gather a leading `g`, name-value pairs and keywords, under the long names."""
    given = list(arguments[0].items()) if arguments and isinstance(arguments[0], Mapping) else []
    pairs = arguments[1:] if arguments and isinstance(arguments[0], Mapping) else arguments
    if len(pairs) % 2:
        raise TypeError("options must come as names and values in turn")
    spelled = {name.lower(): name for name in OPTIONS} | OTHER_NAMES
    spelled |= {short: name for name, (_, short) in OPTIONS.items()}
    g = {name: default for name, (default, _) in OPTIONS.items()}
    for key, value in [*given, *zip(pairs[::2], pairs[1::2], strict=True), *keywords.items()]:
        word = str(key).lower()
        if word == "newversion":
            g["Version"] = 1 + switch(key, value, True)
        elif word in spelled:
            name = spelled[word]
            g[name] = value if name in LISTS else plain(value, OPTIONS[name][0])
        elif word != "arg_direct":  # the original keeps this in its `g`, for its own parser
            known = [*OPTIONS, *(spelled.keys() - map(str.lower, OPTIONS))]
            raise TypeError(f"unknown option {key!r}{suggestion(str(key), known)}")
    return g


def _step(g: dict[str, Any], components: tuple[int, ...] | bool, seconds: float) -> CleanLine:
    """Make the step for segments of `seconds`."""
    first = checks.integer("Version", whole(g["Version"]), 1, 2) == 1
    scan = switch("ScanForLines", g["ScanForLines"])
    lines = g["LineFrequencies"]
    window = checks.positive("SlidingWinLength", g["SlidingWinLength"])
    shaping = "Bandwidth" if first or g["TaperBandWidth"] is None else "TaperBandWidth"
    tapers = g[shaping]
    held = min(window, seconds)
    if tapers is not None and checks.positive(shaping, tapers) * held < NARROWEST - 1e-9:
        warn(
            f"{shaping}={tapers:g} leaves too few tapers in {held:g} s to test for a line; it was "
            f"widened to {max(2.0, 4 / held):g} Hz"
        )
        tapers = None
    if first:
        width = (tapers or max(2.0, 4 / window)) / 2
    else:
        width = 2.0 if shaping == "Bandwidth" else g["Bandwidth"] or 2.0
    return CleanLine(
        "all" if is_empty(lines) else tuple(np.ravel(lines).tolist()),
        tapers,
        scan_width=scan * width,
        alpha=1.0 if first and not is_empty(lines) and not scan else g["LineAlpha"],
        window=window,
        step=g["SlidingWinStep"],
        smoothing=g["SmoothingFactor"],
        pad=0 if first else whole(g["PaddingFactor"]),
        max_iter=1 if first else 10,
        detrend=switch("Detrend", g["Detrend"]),
        refine=False,
        components=components,
    )


def _signals(recording: Recording, chosen: list[int], components: bool) -> np.ndarray:
    """Return the chosen channels or components as (n_epochs, n_chosen, n_times)."""
    ica = recording.ica if components else None
    values = (
        ica.unmixing[chosen] @ recording.get_data(ica.channels)
        if ica
        else recording.get_data(chosen)
    )
    return values.reshape(-1, *values.shape[-2:])


def _first_pass(x: np.ndarray, sfreq: float, joins: list[int], step: CleanLine) -> list[np.ndarray]:
    """Return significant amplitudes and frequencies, each (n_chosen, n_windows, n_lines)."""
    tables = []
    for start, stop in pairwise([0, *joins, x.shape[-1]]):
        if stop - start >= max(SHORTEST_WINDOW, 3 * sfreq / (step.bandwidth or np.inf)):
            fit = fit_lines(x[..., start:stop], sfreq, **{**step.options(), "max_iter": 1})
            found = np.where(fit.significant, [fit.amplitude, fit.frequency], np.nan)[:, :, :, 0]
            tables += list(found.swapaxes(0, 1))
    widest = max(table.shape[-1] for table in tables)
    padded = [
        np.pad(t, [(0, 0)] * 3 + [(0, widest - t.shape[-1])], constant_values=np.nan)
        for t in tables
    ]
    amplitudes, frequencies = np.concatenate(padded, axis=2)
    return [amplitudes, frequencies.real]


def cleanline(EEG: Any, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
    """Remove line noise as the EEGLAB plug-in does.

    Parameters
    ----------
    EEG : Recording or dict
    *arguments, **keywords
        The `g` of an earlier call, and options as keywords or as names and values in turn, in any
        case: ``LineFrequencies`` (Hz; empty for the whole spectrum), ``ScanForLines``,
        ``LineAlpha``, ``Bandwidth`` and ``TaperBandWidth`` (Hz), ``SignalType`` ("Channels" or
        "Components"), ``ChanCompIndices`` (from 1; numbers or text), ``SlidingWinLength`` and
        ``SlidingWinStep`` (s), ``SmoothingFactor``, ``PaddingFactor``, ``ComputeSpectralPower``,
        ``NormalizeSpectrum``, ``VerboseOutput``, ``PlotFigures``, ``Version`` (1 or 2) and
        ``Detrend``. The original's short names work too, and ``[]`` is the default.

    Returns
    -------
    EEG : Recording or dict
    Sorig, Sclean : numpy.ndarray, shape (n_chosen, n_freqs)
        Power in dB before and after; empty unless ``ComputeSpectralPower``.
    f : numpy.ndarray, shape (n_freqs,)
        In Hz.
    amps, freqs : numpy.ndarray, shape (n_chosen, n_windows, n_lines)
        Complex amplitude and frequency from the first pass; NaN where not significant.
    g : dict
        All options, with the defaults filled in.
    """
    return _run("cleanline", EEG, _options(arguments, keywords))


def pop_cleanline(EEG: Any, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
    """Run `cleanline`, whose arguments it takes. No dialog opens.

    Returns
    -------
    EEG : Recording or dict
    com : str
        The call, as MATLAB code.
    g, Sorig, Sclean, f, amps, freqs
        As from `cleanline`.
    """
    result, *found, g = _run("pop_cleanline", EEG, _options(arguments, keywords))
    return result, _call("pop_cleanline", g), g, *found


def _call(function: str, g: dict[str, Any]) -> str:
    shown = {name: value for name, value in g.items() if value is not None or name in LISTS}
    pairs = ", ".join(f"{literal(name)}, {literal(value)}" for name, value in shown.items())
    return f"EEG = {function}(EEG, {pairs});"


def _run(function: str, EEG: Any, g: dict[str, Any]) -> tuple[Any, ...]:
    recording = as_recording(EEG)
    components = (
        checks.choice("SignalType", str(g["SignalType"]).lower(), ("channels", "components"))
        == "components"
    )
    if components and recording.ica is None:
        raise ValueError("SignalType='Components' needs an ICA decomposition, and EEG has none")
    count = len(recording.ica.unmixing if components and recording.ica else recording.channels)
    if is_empty(g["ChanCompIndices"]):
        g["ChanCompIndices"] = [
            index + 1 for index in (range(count) if components else signal_channels(recording))
        ]
    chosen = from_one("ChanCompIndices", g["ChanCompIndices"], count)
    epoch = recording.duration if recording.n_epochs else None
    if g["SlidingWinLength"] is None:
        g["SlidingWinLength"] = epoch or 4.0
    if g["SlidingWinStep"] is None:
        g["SlidingWinStep"] = min(epoch or 1.0, g["SlidingWinLength"])
    step = _step(g, tuple(chosen) if components else False, recording.duration)
    call = f"{_call(function, g)} % by eeggpu"
    result = apply_steps(EEG, [step], call, None if components else chosen)

    channel = recording.channels[0 if components else chosen[0]]
    before, after = (_signals(as_recording(data), chosen, components) for data in (EEG, result))
    joins = recording.join_samples(0 if components else chosen[0])
    spectral: dict[str, Any] = {"window": step.window, "bandwidth": step.bandwidth, "joins": joins}
    spectral["normalize"] = switch("NormalizeSpectrum", g["NormalizeSpectrum"])
    f = np.empty(0)
    spectra = [np.empty((0, 0))] * 2
    if switch("ComputeSpectralPower", g["ComputeSpectralPower"]):
        (f, old), (_, new) = (
            multitaper_spectrum(x, channel.sfreq, **spectral) for x in (before, after)
        )
        with np.errstate(divide="ignore"):
            spectra = [
                10 * np.log10(np.ma.masked_invalid(p).mean(axis=0).filled(np.nan))
                for p in (old, new)
            ]
    amps, freqs = _first_pass(before, channel.sfreq, joins, step)
    if switch("VerboseOutput", g["VerboseOutput"]):
        print(
            f"Cleaned {len(chosen)} signals; a line was significant in "
            f"{np.isfinite(freqs).any(axis=2).mean():.0%} of the windows."
        )
    if switch("PlotFigures", g["PlotFigures"]):
        plot_spectra(before, after, channel.sfreq, **spectral)
        plot_f_statistic(
            before[0, 0],
            channel.sfreq,
            window=step.window,
            step=step.step,
            bandwidth=step.bandwidth,
            pad=0,
        )
        plot_overlap(channel.sfreq, window=step.window, step=step.step, smoothing=step.smoothing)
        show()
    return result, *spectra, f, amps, freqs, g
