"""The rank of the EEG, which ICA must be told."""

from eeggpu.recording.model import Recording


def eeg_rank(recording: Recording) -> int | None:
    """Count the independent EEG channels, with the bad ones left out; None if there is no EEG.

    An interpolated channel adds nothing. A reference costs one, if it is made of these channels.
    """
    eeg = [channel for channel in recording.channels if channel.type == "eeg"]
    own = {c.name for c in eeg if not c.bad and c.name not in recording.interpolated}
    count = sum(channel.name in own for channel in eeg)
    inside = recording.reference == ("average",) or set(recording.reference) <= own | set(
        recording.interpolated
    )
    return max(count - bool(recording.reference and inside), 0) if eeg else None
