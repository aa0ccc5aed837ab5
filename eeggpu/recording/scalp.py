"""Which channels are scalp EEG against one reference. Every step and format asks here."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from eeggpu._errors import NotApplicableError, Remark, warn
from eeggpu.algorithms.channels.splines import directions
from eeggpu.recording.channel_types import depth_contacts, off_the_scalp
from eeggpu.recording.channels import NOWHERE, Channel
from eeggpu.recording.electrodes import (
    EARS,
    electrodes_in,
    facing_front,
    in_frame_of,
    in_metres,
    is_bipolar,
    names_a_site,
    place_among,
    positions_by_name,
    standard_positions,
)
from eeggpu.recording.model import Recording
from eeggpu.recording.spans import covered

REMEMBERED = 32  # caps; each step asks again, and so does each file of a study
ON_THE_SKIN = ("eeg", "eog", "ecg", "emg", "bio")
OTHER_EAR_SHARE = 0.25  # of the leads; fewer are stray differences, and no second reference
TOWARDS_NOSE = 0.7  # of an electrode's unit vector, for it to be near the eyes


def scalp_channels(recording: Recording) -> list[int]:
    """Return the channels of type EEG, less those whose label says that they are something else.

    A position on the head outweighs the label, except for the difference of two electrodes.
    """
    facts = ((c.name, c.type, math.isnan(c.position[0])) for c in recording.channels)
    return list(_scalp_among(*zip(*facts, strict=True)))


@lru_cache(maxsize=REMEMBERED)
def _scalp_among(
    names: tuple[str, ...], types: tuple[str, ...], unplaced: tuple[bool, ...]
) -> list[int]:
    doubtful = np.logical_or(depth_contacts(names), off_the_scalp(names)) & unplaced
    eeg = [index for index, kind in enumerate(types) if kind == "eeg" and not doubtful[index]]
    labels = [names[index] for index in eeg]
    if not eeg or why_no_common_reference(labels):
        return eeg
    against = [electrodes_in(label)[1] for label in labels]
    common = Counter(against).most_common(1)[0][0]
    return [
        k for k, own in zip(eeg, against, strict=True) if own == common or not names_a_site(own)
    ]


def beside_the_scalp(recording: Recording) -> list[int]:
    """Return the other electrodes that share the scalp's reference, by their socket or label."""
    scalp = scalp_channels(recording)
    names = recording.ch_names
    common = Counter(electrodes_in(names[index])[1] for index in scalp).most_common(1)[0][0]
    others = []
    for index, (channel, is_deep) in enumerate(
        zip(recording.channels, depth_contacts(names), strict=True)
    ):
        site, against = electrodes_in(channel.name)
        shares = against == common and (common or re.fullmatch(r"exg? ?\d", site))
        if shares and index not in scalp and not is_deep and channel.type in ON_THE_SKIN:
            others.append(index)
    return others


def why_no_common_reference(labels: Sequence[str]) -> str | None:
    """Say why the channels of these labels share no reference, if they do not."""
    if is_bipolar(labels):
        return f"the channels are bipolar, such as {labels[0]}, and share no reference"
    against = Counter(electrodes_in(label)[1] for label in labels)
    if min(against[ear] for ear in EARS) >= max(OTHER_EAR_SHARE * len(labels), 1):
        return "some channels are against the left ear and some the right, so share no reference"
    return None


def scalp_positions(recording: Recording, picks: Sequence[int]) -> np.ndarray:
    """Return the positions of some channels: the recording's own, or else those of their names."""
    labels = tuple(recording.channels[index].name for index in picks)
    positions, were_turned = _placed(labels, recording.positions[list(picks)].tobytes())
    if were_turned:
        warn(Remark("the positions were turned, for by their names the nose is not along y"))
    return positions.copy()


@lru_cache(maxsize=REMEMBERED)
def _placed(labels: tuple[str, ...], stated: bytes) -> tuple[np.ndarray, bool]:
    own = in_metres(np.frombuffer(stated).reshape(-1, 3))
    if not np.isfinite(own).any() and not is_bipolar(labels):
        return positions_by_name(labels), False
    turned = facing_front(own, labels)
    return (own, False) if turned is None else (turned, True)


def place_of_added(recording: Recording, name: str) -> tuple[float, float, float]:
    """Return the position of a further electrode in the frame of the recording's own."""
    picks = scalp_channels(recording)
    own = recording.positions[picks]
    if np.isnan(own).all():
        return NOWHERE  # its name places it, as it does the others
    labels = [recording.channels[index].name for index in picks]
    listed = place_among(recording.montage or {}, name, labels)
    if np.isfinite(listed).all():
        return tuple(listed.tolist())
    standard = standard_positions().get(electrodes_in(name)[0])
    place = None if standard is None else in_frame_of(own, labels, standard[None])
    if place is None:
        warn(f"no position is known for the added electrode {name}; give a montage that has it")
        return NOWHERE
    return tuple(place[0].tolist())


def near_the_eyes(recording: Recording, picks: Sequence[int]) -> np.ndarray:
    """Mark the EOG channels, and the electrodes on the forehead."""
    channels = [recording.channels[index] for index in picks]
    sites = [electrodes_in(channel.name)[0] for channel in channels]
    near = [
        c.type == "eog" or s.startswith(("fp", "af")) for c, s in zip(channels, sites, strict=True)
    ]
    try:
        return np.asarray(
            near | (directions(scalp_positions(recording, picks))[:, 1] > TOWARDS_NOSE)
        )
    except NotApplicableError:  # there are no positions to go by
        return np.array(near)


def is_constant(recording: Recording, channel: Channel) -> bool:
    """Tell whether a channel of the input held one value throughout."""
    last = (recording.n_epochs or 1) * recording.duration - 1 / channel.sfreq
    return bool(covered(channel.dropouts, np.zeros(1), np.array([last]))[0])


def eeg_rank(recording: Recording) -> int | None:
    """Count the independent scalp channels, with the bad ones left out; None if there are none.

    An interpolated channel adds nothing. A reference costs one, if it is made of these channels.
    """
    scalp = [recording.channels[index] for index in scalp_channels(recording)]
    if not scalp:
        return None
    count = sum(not channel.bad and not channel.interpolated for channel in scalp)
    usable = {channel.name for channel in scalp if not channel.bad}
    inside = recording.reference == ("average",) or set(recording.reference) <= usable
    return max(count - 1, 0) if recording.reference and inside else count
