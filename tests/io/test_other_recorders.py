"""LabRecorder, Neuroscan, BioSemi's sockets, spoilt units, and slow channels beside the EEG."""

import struct

import edfio
import mne
import numpy as np
import pytest

import eeggpu
from eeggpu import Recording, steps
from eeggpu.io.montage import montage_positions
from tests.making import CAP, SFREQ, task
from tests.signals import noise

pytestmark = pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")


def chunk(tag, *parts):
    content = b"".join(parts)
    return b"\x08" + (len(content) + 2).to_bytes(8, "little") + tag.to_bytes(2, "little") + content


def stream(number, kind, rate, stamps, samples, lag=0.0):
    """Return the chunks of a stream of float32 or of texts, whose clock is `lag` behind."""
    own = number.to_bytes(4, "little")
    fields = {"name": f"{kind} {number}", "type": kind, "nominal_srate": rate}
    fields |= {"channel_count": len(samples[0]) if rate else 1}
    fields |= {"channel_format": "float32" if rate else "string"}
    header = "<info>" + "".join(f"<{k}>{v}</{k}>" for k, v in fields.items()) + "</info>"
    values = [s.astype("<f4").tobytes() if rate else bytes([1, len(s)]) + s for s in samples]
    body = (b"\x08" + struct.pack("<d", t - lag) + v for t, v in zip(stamps, values, strict=True))
    offsets = (chunk(4, own, struct.pack("<2d", at - lag, lag)) for at in range(100, 160, 5))
    count = b"\x04" + len(values).to_bytes(4, "little")
    return chunk(2, own, header.encode()) + chunk(3, own, count, *body) + b"".join(offsets)


@pytest.mark.parametrize(("lost", "jitter"), [(0, 0.03), (0.2, 0.002), (7, 0.03)])
def test_xdf_markers_fall_on_their_samples(tmp_path, lost, jitter):
    x = noise(3, 6000).astype("float32")
    times = 100 + np.arange(6000) / 99.9 + lost * (np.arange(6000) >= 2345)
    stamps = times + np.repeat(np.random.default_rng(0).uniform(-jitter, jitter, 600), 10)
    samples = [500, 2300, 2400, 5900]
    markers = stream(2, "Markers", 0, [50, *times[samples]], [b"early", *[b"go"] * 4], lag=-40)
    (tmp_path / "a.xdf").write_bytes(b"XDF:" + stream(1, "EEG", 100, stamps, x.T) + markers)
    recording = eeggpu.read(tmp_path / "a.xdf")
    np.testing.assert_array_equal(recording.data, x)
    assert recording.joins == ((23.45,) if lost else ())
    assert [100 * event.onset for event in recording.events] == pytest.approx(samples, abs=0.5)


def test_two_streams_of_eeg_are_named(tmp_path):
    streams = (stream(k, "EEG", 100, np.arange(200) / 100, noise(200, 2)) for k in (1, 2))
    (tmp_path / "a.xdf").write_bytes(b"XDF:" + b"".join(streams))
    with pytest.raises(eeggpu.FileError, match="EEG 1, EEG 2"):
        eeggpu.read(tmp_path / "a.xdf")


@pytest.mark.parametrize("kind", ["<i2", "<i4"])
def test_the_width_of_neuroscans_samples_shows_in_them(tmp_path, kind):
    x = np.rint(20 * noise(6, 2000))
    data = x.T.astype(kind).tobytes()
    header = bytearray(b"Version 3.0".ljust(900 + 75 * len(x), b"\0"))
    struct.pack_into("<H4xH", header, 370, len(x), 250)
    struct.pack_into("<i4xi", header, 886, len(header) + len(data), 1)
    for row, name in enumerate(CAP[: len(x)]):
        place = np.cos(row) * (row + 2), np.sin(row)
        struct.pack_into("<10s9x2f32xf8xf", header, 900 + 75 * row, name.encode(), *place, 204.8, 1)
    (tmp_path / "a.cnt").write_bytes(header + data + b"\x02" + bytes(8))
    np.testing.assert_allclose(1e6 * eeggpu.read(tmp_path / "a.cnt").data, x, atol=1e-3)


def test_a_montage_places_biosemis_sockets():
    names = [f"{bank}{number}" for bank in "AB" for number in range(1, 33)]
    recording = Recording(noise(64, 500), 100, names)
    placed = eeggpu.clean(recording, [], montage="biosemi64")[0].positions
    known = montage_positions("biosemi64")
    for socket, site in ("A1", "Fp1"), ("A31", "Pz"), ("B16", "Cz"), ("B32", "O2"):
        np.testing.assert_array_equal(placed[names.index(socket)], known[site])
    with pytest.raises(eeggpu.FileError, match="32 sockets"):
        eeggpu.clean(recording, [], montage="biosemi32")


@pytest.mark.parametrize("unit", ["?V", "n/a"])
def test_slow_channels_follow_eeg_with_a_spoilt_unit_into_epochs(tmp_path, unit):
    x = noise(2, 8 * SFREQ)
    signals = [
        edfio.EdfSignal(x[0], SFREQ, label="Cz", physical_dimension=unit),
        edfio.EdfSignal(x[1], SFREQ, label="Pz", physical_dimension=unit),
        edfio.EdfSignal(np.ones(8 * 125), 125, label="ECG", physical_dimension="uV"),
        edfio.EdfSignal(np.arange(8.0), 1, label="SpO2", physical_dimension="%"),
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    (done,) = eeggpu.clean_files(tmp_path / "a.edf", tmp_path / "out", steps.MakeEpochs(duration=4))
    got = mne.read_epochs(done.target, verbose="error").get_data()
    np.testing.assert_allclose(1e6 * np.hstack(got[:, :2]), x, atol=0.01)
    np.testing.assert_allclose(np.ravel(got[:, 3]), np.repeat(np.arange(8), SFREQ), atol=1e-3)


@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_eeg_that_is_off_by_a_million_is_not_averaged(tmp_path, factor):
    recording = task()
    recording.data = recording.data * factor
    eeggpu.write(recording, tmp_path / "a.set")
    (outcome,) = eeggpu.clean_files(tmp_path / "a.set", tmp_path / "out", steps.MakeEpochs("go"))
    assert (outcome.status, "unit" in outcome.message) == ("failed", True)


def test_an_empty_xdf_marker_is_no_event(tmp_path):
    eeg = stream(1, "EEG", 100, 100 + np.arange(1000) / 100, noise(3, 1000).T)
    markers = stream(2, "Markers", 0, [102, 103, 104], [b"go", b" ", b"0"])
    (tmp_path / "a.xdf").write_bytes(b"XDF:" + eeg + markers)
    assert [event.label for event in eeggpu.read(tmp_path / "a.xdf").events] == ["go", "0"]
