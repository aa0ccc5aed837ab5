"""Running any step on ICA components: unmix, run, and mix the change back."""

from collections.abc import Callable

import numpy as np

from eeggpu._errors import NotApplicableError, warn
from eeggpu.algorithms.components.ica import Ica, component_numbers
from eeggpu.algorithms.continuous import has_gaps
from eeggpu.backend.arrays import Array, keep_where, upload
from eeggpu.steps.context import Context
from eeggpu.steps.data import Data, Ran, as_components, channels_of, has_samples_of, settled


def decomposition_of(data: Data) -> Ica:
    """Return the recording's ICA, or say why these rows have none."""
    ica = data.recording.ica
    if ica is None:
        raise NotApplicableError("the recording has no ICA decomposition")
    if any(data.recording.channels[index].sfreq != data.sfreq for index in ica.channels):
        raise NotApplicableError(f"not all channels of the ICA are sampled at {data.sfreq:g} Hz")
    return ica


def mixing_into(data: Data, ica: Ica, numbers: list[int]) -> np.ndarray:
    """Return the maps of some components on the rows, (n_rows, len(numbers))."""
    return np.equal.outer(data.channels, ica.channels) @ ica.mixing[:, numbers]


def on_components(
    run: Callable[[Data], Ran], wanted: bool | tuple[int, ...], data: Data
) -> tuple[Ran, Data]:
    """Return what `run` gives, in terms of channels; and the components that it ran on."""
    ica = decomposition_of(data)
    numbers = component_numbers(ica, None if isinstance(wanted, bool) else wanted)
    mixing = mixing_into(data, ica, numbers)

    @np.errstate(invalid="ignore")
    def unmix(x: Array, context: Context) -> Array:
        return upload(ica.unmixing[numbers], x, x.dtype) @ channels_of(x, context, ica.channels)

    before = settled(as_components(settled(data), unmix, numbers))
    after, found = run(before)
    if after.shape != before.shape:
        raise ValueError("a step on components must keep their rate and their epochs")

    @np.errstate(invalid="ignore")
    def mix_back(x: Array, context: Context) -> Array:
        """Project back only the change, so that what lies outside the components is kept."""
        piece = None, context.times, context.epochs
        change = after.take(*piece) - before.take(*piece)
        if has_gaps(change):
            warn("where any channel of the ICA has a gap, steps on components change no channel")
            change = keep_where(context.xp.isfinite(change), change)
        return x + upload(mixing, x, x.dtype) @ change

    mixed = data if has_samples_of(settled(after), before) else data.map_time(mix_back)
    return (mixed.with_recording(after.recording), found), before
