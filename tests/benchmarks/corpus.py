"""The recipe `training` and `Windows`, beside an MNE script and braindecode."""

import tempfile
from importlib.util import find_spec
from pathlib import Path

import mne
import numpy as np

import eeggpu
from eeggpu.recording.leads import LISTS
from tests.benchmarks.common import print_table, seconds
from tests.benchmarks.inputs import largest, lengthened, recordings_in

FILES = 8
MINUTES = 20
RAW_RATE = 256  # Hz
RATE = 200
WINDOW = 4  # seconds
DRAWS = 3000
NAMES = list(LISTS["10-20"])
# The steps of `training`, as methods of MNE's Raw.
STEPS = [
    ("pick", {"picks": NAMES}),
    ("resample", {"sfreq": RATE}),
    ("notch_filter", {"freqs": 60}),
    ("filter", {"l_freq": 0.3, "h_freq": 75}),
    ("set_eeg_reference", {}),
]


class Ours:
    def prepare(self, paths, out):
        eeggpu.clean_files(paths, out, "training", device="cpu", file_format="vhdr", report=False)

    def open(self, out):
        return eeggpu.Windows(out, WINDOW).__getitem__


class Mne:
    def prepare(self, paths, out):
        for path in paths:
            raw = mne.io.read_raw(path, preload=True)
            for method, options in STEPS:
                getattr(raw, method)(**options)
            raw.save(out / f"{path.stem}_raw.fif")

    def open(self, out):
        raws = [mne.io.read_raw_fif(path) for path in sorted(out.glob("*.fif"))]

        def window(index):
            number, place = divmod(index, 60 * MINUTES // WINDOW)
            start = place * WINDOW * RATE
            return raws[number].get_data(start=start, stop=start + WINDOW * RATE).astype("float32")

        return window


class Braindecode:
    def __init__(self):
        from braindecode import datasets, datautil, preprocessing

        self.datasets, self.datautil, self.preprocessing = datasets, datautil, preprocessing

    def prepare(self, paths, out):
        raws = [self.datasets.RawDataset(mne.io.read_raw(path), {"at": 0}) for path in paths]
        steps = [self.preprocessing.Preprocessor(name, **options) for name, options in STEPS]
        self.preprocessing.preprocess(self.datasets.BaseConcatDataset(raws), steps, str(out))

    def open(self, out):
        return self.preprocessing.create_fixed_length_windows(
            self.datautil.load_concat_dataset(out, preload=False),
            window_size_samples=WINDOW * RATE,
            window_stride_samples=WINDOW * RATE,
            drop_last_window=True,
        ).__getitem__


def comparison(folder):
    mne.set_log_level("error")
    source = eeggpu.clean(largest(recordings_in(folder)), eeggpu.steps.SetChannels())[0]
    source = lengthened(source, MINUTES, RAW_RATE)
    source.data[:] += 10 * np.sin(2 * np.pi * 60.02 * np.arange(source.data.shape[1]) / RAW_RATE)
    tools = {"eeggpu": Ours(), "An MNE script": Mne()}
    tools |= {"braindecode": Braindecode()} if find_spec("braindecode") else {}
    draws = np.random.default_rng(0).integers(FILES * 60 * MINUTES // WINDOW, size=DRAWS).tolist()
    rows = []
    with tempfile.TemporaryDirectory() as name:
        paths = [Path(name, "raw", f"sub-{number}.edf") for number in range(FILES)]
        for path in paths:
            eeggpu.write(source, path)
        for who, tool in tools.items():
            outs = [Path(tempfile.mkdtemp(dir=name)) for _ in range(3)]
            preparing = min(seconds(tool.prepare, paths, out) for out in outs)
            opening = min(seconds(tool.open, outs[0]) for _ in range(3))
            window = tool.open(outs[0])
            drawing = min(seconds(list, map(window, draws)) for _ in range(3))
            each = f"{1000 * preparing / FILES:.0f}", f"{1000 * opening / FILES:.2f}"
            rows.append([who, *each, f"{DRAWS / drawing:,.0f}"])
    header = ["Preparing, ms a file", "Opening again, ms a file", "Random windows a second"]
    print_table([f"{FILES} files of {MINUTES} minutes", *header], rows)
