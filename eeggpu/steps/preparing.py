"""What steps need to know of the input, before any of them has changed it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from eeggpu.algorithms.channels.dropouts import find_dropouts
from eeggpu.recording.model import Recording
from eeggpu.steps.base import Step
from eeggpu.steps.data import Data, inspect_channels
from eeggpu.steps.filters import Resample
from eeggpu.steps.reference import Rereference
from eeggpu.steps.rows import as_epochs


def with_dropouts(data: Data) -> Recording:
    """Return the recording with the dropouts and the offsets that the rows have now."""
    sfreq = data.sfreq
    found = inspect_channels(data, lambda x, context: find_dropouts(as_epochs(x), sfreq))
    channels = list(data.recording.channels)
    for index, own in zip(data.channels, found, strict=True):
        spans = tuple((start / sfreq, stop / sfreq) for start, stop in own.spans)
        channels[index] = replace(channels[index], dropouts=spans, offset=own.offset)
    return data.recording.replace(channels=tuple(channels))


def arranged(steps: Sequence[Step], recording: Recording, picks: Sequence[int]) -> list[Step]:
    """Return the steps as they can run on some channels."""
    return _with_one_rate(_with_reference_first(list(steps)), recording, picks)


def _with_one_rate(steps: list[Step], recording: Recording, picks: Sequence[int]) -> list[Step]:
    """Bring slower channels, such as an ECG, to the rate of the EEG before a cut."""
    rates = Counter(recording.channels[index].sfreq for index in picks)
    main = rates.most_common(1)[0][0]
    first = next(
        (k for k, step in enumerate(steps) if step.cuts or isinstance(step, Resample)), None
    )
    if len(rates) > 1 and main == max(rates) and first is not None and steps[first].cuts:
        steps.insert(first, Resample(main))
    return steps


def _with_reference_first(steps: list[Step]) -> list[Step]:
    """Let the first change of reference add the old electrode, for later it is no longer zero."""
    changes = [(k, step) for k, step in enumerate(steps) if isinstance(step, Rereference)]
    adding = next(((k, step) for k, step in changes if step.add), None)
    if adding and adding[0] != changes[0][0] and changes[0][1].only in (None, adding[1].only):
        steps[changes[0][0]] = replace(changes[0][1], add=adding[1].add)
        steps[adding[0]] = replace(adding[1], add=None)
    return steps
