"""FIF, through MNE."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from eeggpu.io import conversion
from eeggpu.io.fif_tags import all_parts
from eeggpu.io.fif_text import channel_name, unescaped
from eeggpu.io.mne_epochs import epochs_array, write_averages
from eeggpu.io.mne_objects import MneOrigin, from_mne
from eeggpu.io.mne_results import annotate, describe, info_of
from eeggpu.io.mne_streaming import StreamedRaw, save, volts_of
from eeggpu.recording.averages import Average, Waves
from eeggpu.recording.model import Recording
from eeggpu.recording.scalp import scalp_channels, scalp_positions


def read(path: Path) -> Recording:
    """Open raw data or epochs."""
    contents, parts = all_parts(path)
    if contents.epochs:
        instance = mne.read_epochs(path, proj=False, verbose="error")
    elif contents.raw:
        instance = mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="error")
    else:
        raise ValueError("is a FIF file with neither raw data nor epochs")
    single = contents.single or getattr(instance, "orig_format", "") in ("single", "short")
    return from_mne(instance, tuple(parts), precision=np.float32 if single else np.float64)


def create(recording: Recording, path: Path) -> None:
    """Write a new FIF file."""
    with mne.use_log_level("error"):
        info = _info(recording)
        if recording.n_epochs is None:
            instance = StreamedRaw(recording, info)
        else:
            instance = epochs_array(recording, volts_of(recording, to_save=True), info)
        annotate(instance, conversion.events_with_joins(recording, "EDGE boundary"))
        save(instance, recording, path, "single" if recording.precision == np.float32 else "double")


def _info(recording: Recording) -> mne.Info:
    sfreq = conversion.single_rate(recording, "FIF")
    info = mne.create_info(recording.ch_names, sfreq, [c.type for c in recording.channels])
    places = {
        name: np.array(channel.position)
        for name, channel in zip(info["ch_names"], recording.channels, strict=True)
        if channel.type in ("eeg", "seeg", "ecog", "dbs") and np.isfinite(channel.position[0])
    }
    if places:
        info.set_montage(
            mne.channels.make_dig_montage(places, coord_frame="head"), on_missing="ignore"
        )
    info.set_meas_date(recording.started)
    info["subject_info"] = {"his_id": recording.subject} if recording.subject else None
    info["line_freq"] = recording.line_freq
    describe(info, recording)
    return info


def create_averages(recording: Recording, averages: Sequence[Average], path: Path) -> None:
    """Write a new file of averages. They are shared without the recording, so name no one."""
    with mne.use_log_level("error"):
        info = info_of(recording) if isinstance(recording.origin, MneOrigin) else _info(recording)
        _place_by_name(info, recording)
        info.set_meas_date(None)
        info["subject_info"] = None
        mne.io.anonymize_info(info)
        info["description"] = None
        mne.rename_channels(info, channel_name)
        write_averages(recording, averages, info, path)


def _place_by_name(info: mne.Info, recording: Recording) -> None:
    """Give a cap without positions those of its names, which the steps have gone by."""
    scalp = scalp_channels(recording)
    if scalp and np.isnan(recording.positions[scalp]).all():
        each = zip(scalp, scalp_positions(recording, scalp), strict=True)
        places = {info["ch_names"][k]: own for k, own in each if np.isfinite(own[0])}
        if places:
            montage = mne.channels.make_dig_montage(places, coord_frame="head")
            info.set_montage(montage, on_missing="ignore")


def read_averages(path: Path) -> list[Waves]:
    """Return the good EEG channels of each average."""
    found = []
    for evoked in mne.read_evokeds(path, proj=False, verbose="error"):
        picks = mne.pick_types(evoked.info, eeg=True)
        names = [unescaped(evoked.ch_names[index]) for index in picks]
        places = np.reshape([evoked.info["chs"][index]["loc"][:3] for index in picks], (-1, 3))
        label = unescaped(evoked.comment)
        found.append(
            Waves(label, evoked.nave, names, places, evoked.times, 1e6 * evoked.data[picks])
        )
    return found
