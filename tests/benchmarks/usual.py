"""The work of the recipe `auto`, as labs script it with MNE, pyprep, Picard and mne-icalabel."""

import sys

import mne
import numpy as np


def cleaned(raw):
    from mne_icalabel.iclabel import iclabel_label_components
    from pyprep import NoisyChannels

    raw.set_montage("standard_1005", match_case=False)
    spectrum = raw.compute_psd(fmax=62)
    mains = max(
        (50, 60), key=lambda freq: spectrum.get_data(fmin=freq - 0.2, fmax=freq + 0.2).max()
    )
    raw.notch_filter(mains, method="spectrum_fit")
    raw.filter(0.1, None)
    noisy = NoisyChannels(raw, random_state=0)
    noisy.find_all_bads()
    raw.info["bads"] = noisy.get_bads()
    count = min(len(raw.ch_names) - len(raw.info["bads"]) - 1, int(np.sqrt(raw.n_times / 20)))
    raw.interpolate_bads()
    raw.set_eeg_reference()
    fitted = raw.copy().filter(1, None)
    ica = mne.preprocessing.ICA(
        count, method="picard", fit_params={"ortho": False, "extended": True}, random_state=0
    )
    ica.fit(fitted, decim=max(int(raw.info["sfreq"] // 250), 1))
    eyes = iclabel_label_components(fitted, ica, backend="onnx")[:, 2] > 0.7
    return ica.apply(raw, exclude=np.flatnonzero(eyes))


if __name__ == "__main__":
    mne.set_log_level("error")
    for path in sys.argv[1:]:
        cleaned(mne.io.read_raw(path, preload=True)).save(f"{path}_raw.fif")
