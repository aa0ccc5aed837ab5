"""What each format cannot hold. The writer is told, also if the format is the input's."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from eeggpu._errors import counted
from eeggpu.io.origin import Origin
from eeggpu.recording.events import Event
from eeggpu.recording.model import Recording

Loss = Callable[[Recording], str | None]


def _positions(recording: Recording) -> str | None:
    return "the positions of the electrodes" if np.isfinite(recording.positions).any() else None


def _subject(recording: Recording) -> str | None:
    return "the subject's code" if recording.subject else None


def _date(recording: Recording) -> str | None:
    return "the date of the recording" if recording.started else None


def _double_precision(recording: Recording) -> str | None:
    return "samples finer than float32" if recording.precision == np.float64 else None


def _other_units(recording: Recording) -> str | None:
    any_other = any(channel.type == "misc" and channel.unit for channel in recording.channels)
    return "the units of channels that are not voltages" if any_other else None


def _repeated_names(recording: Recording) -> str | None:
    repeated = len(set(recording.ch_names)) < len(recording.channels)
    return "channel names that occur twice, which are numbered" if repeated else None


IN_A_NEW_FILE: dict[str, tuple[Loss, ...]] = {
    ".set": (_date, _double_precision, _other_units),
    ".edf": (_positions, lambda recording: "samples finer than 16 bits"),
    ".bdf": (_positions, lambda recording: "samples finer than 24 bits"),
    ".vhdr": (_subject, _double_precision),
    ".fif": (_repeated_names, _other_units),
}
WITHOUT_CHANNEL_EVENTS = (".set", ".edf", ".bdf")  # though a set marks channels of its epochs
ICA = "the ICA decomposition"
SHIFT_WORTH_SAYING = 1e-5  # seconds


def in_new_file(recording: Recording, suffix: str) -> list[str]:
    """Name what a file that is made afresh loses."""
    lost = [text for loss in IN_A_NEW_FILE[suffix] if (text := loss(recording))]
    rest = [recording.origin.extras()] if recording.origin else []
    return [*_in_any_file(recording, recording.events, suffix), *lost, *rest]


def in_same_file(recording: Recording, origin: Origin) -> list[str]:
    """Name what is lost when the file that was read is written again."""
    added = [event for event in origin.events(recording).added if event.table_row is None]
    lost = []
    kept = [channel for channel in recording.channels if channel.source is not None]
    old = origin.as_read.positions[[channel.source or 0 for channel in kept]]
    new = np.array([channel.position for channel in kept])
    in_table = any(path.name.endswith("electrodes.tsv") for path in recording.sidecars)
    if np.isfinite(new).any() and not in_table and not np.allclose(new, old, equal_nan=True):
        lost.append("the new positions of the electrodes")
    return [*_in_any_file(recording, added, origin.suffix), *lost]


def _in_any_file(recording: Recording, events: Sequence[Event], suffix: str) -> list[str]:
    lost = []
    of_channels = [event for event in events if event.channels]
    if of_channels and suffix in WITHOUT_CHANNEL_EVENTS and not recording.n_epochs:
        lost.append(f"{_tally(of_channels)} of single channels")
    if recording.ica and suffix != ".set":
        lost.append(ICA)
    if recording.n_epochs and suffix == ".fif":
        shift = round(recording.tmin * recording.sfreq) / recording.sfreq - recording.tmin
        if abs(shift) > SHIFT_WORTH_SAYING:
            lost.append(
                f"a tmin between two samples, so all latencies move by {1000 * shift:+.2f} ms; a "
                ".set would keep them"
            )
    return lost


def _tally(events: Sequence[Event]) -> str:
    counts = Counter(event.label for event in events).most_common()
    named = [counted(count, f"{label!r} event") for label, count in counts[:3]]
    others = sum(count for _, count in counts[3:])
    return ", ".join([*named, counted(others, "other event")] if others else named)
