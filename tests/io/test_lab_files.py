"""What labs' files hold: pauses, segments, crashes and triggers, and how it survives conversion."""

import datetime

import edfio
import mne
import numpy as np
import pytest

import eeggpu
from eeggpu import Recording, steps
from tests.backends import assert_close
from tests.files import make_file, make_raw, make_set, mne_read, patch, set_fields
from tests.signals import SFREQ, eeg, noise

lossy = pytest.mark.filterwarnings("ignore:.*does not hold")


def test_the_input_is_never_replaced_after_a_change_of_folder(tmp_path, monkeypatch):
    source = make_file(tmp_path / "raw" / "a.edf")
    before = source.read_bytes()
    monkeypatch.chdir(source.parent)
    cleaned = eeggpu.clean(eeggpu.read("a.edf"), steps.Butterworth(1))[0]
    monkeypatch.chdir(tmp_path)
    with pytest.raises(eeggpu.FileError, match="input"):
        eeggpu.write(cleaned, source, overwrite=True)
    assert source.read_bytes() == before


@pytest.fixture
def biosemi(tmp_path):
    """A recording that was resumed at 10 s, with code 200 at 2 s under the amplifier's flags."""
    status = np.full(4000, 0x980000 - 2**24)
    status[400:410] += 200
    status[2000:2200] += 2**16
    bits = {"physical_range": (-(2**23), 2**23 - 1)}
    signals = [
        edfio.BdfSignal(np.repeat([0.0, 900], 2000), SFREQ, label="Cz", physical_dimension="uV"),
        edfio.BdfSignal(1.0 * status, SFREQ, label="Status", **bits),
    ]
    edfio.Bdf(signals).write(tmp_path / "a.bdf")
    return eeggpu.read(tmp_path / "a.bdf")


def test_a_biosemi_pause_is_a_join(biosemi):
    assert biosemi.joins == (10,)
    assert np.abs(eeggpu.clean(biosemi, steps.Butterworth(1))[0].get_data("Cz")).max() < 1e-6


@lossy
@pytest.mark.parametrize("suffix", [".set", ".vhdr", ".fif", ".edf"])
def test_trigger_codes_and_pauses_survive_conversion(biosemi, tmp_path, suffix):
    eeggpu.write(biosemi, tmp_path / f"b_raw{suffix}")
    got = eeggpu.read(tmp_path / f"b_raw{suffix}")
    codes = np.rint(got.get_data("Status")[0]).astype(int) & 0xFFFF
    assert np.flatnonzero(codes == 200).tolist() == list(range(400, 410))
    assert got.join_samples(0) == [2000]
    if suffix == ".set":
        assert ("200", 2.0) in [(event.label, event.onset) for event in got.events]


def test_a_dc_correction_and_a_disconnection_are_joins(tmp_path):
    source = make_file(tmp_path / "a.vhdr")
    with source.with_suffix(".vmrk").open("a") as markers:
        markers.write("Mk9=DC Correction,,1001,2.5e+00,0\n")
    assert eeggpu.read(source).joins == (5,)
    raw = make_raw().set_annotations(mne.Annotations([4.0], [2.0], ["BAD_disconnection"]))
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    assert eeggpu.read(tmp_path / "a_raw.fif").joins == pytest.approx((4, 6), abs=1e-3)


def test_a_segmented_export_is_epochs(tmp_path):
    source = make_file(tmp_path / "a.vhdr")
    patch(
        source,
        b"[Common Infos]",
        b"[Common Infos]\nSegmentationType=MARKERBASED\nSegmentDataPoints=400",
    )
    assert eeggpu.read(source).data.shape == (10, 4, 400)


def test_decimal_commas_and_a_missing_marker_file(tmp_path):
    source = make_file(tmp_path / "a.vhdr")
    patch(source, b"SamplingInterval=5000.0", b"SamplingInterval=1953,125")
    assert eeggpu.read(source).sfreq == 512
    source.with_suffix(".vmrk").unlink()
    with pytest.raises(eeggpu.FileError, match=r"a\.vmrk is missing"):
        eeggpu.read(source)


@pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")
@pytest.mark.parametrize("count", [b"-1", b"7"])
def test_a_crashed_recorders_whole_records_are_kept(tmp_path, count):
    source = make_file(tmp_path / "a.edf")
    sound = source.read_bytes()
    source.write_bytes(sound[:236] + count.ljust(8) + sound[244:] + b"half a record")
    eeggpu.write(eeggpu.clean(eeggpu.read(source), steps.Butterworth(1))[0], tmp_path / "b.edf")
    assert edfio.read_edf(tmp_path / "b.edf").duration == 20
    assert "HP:1Hz" in edfio.read_edf(tmp_path / "b.edf").signals[0].prefiltering


def test_edf_pads_an_odd_length_and_tells_long_names_apart(tmp_path):
    names = [f"EEG a very long name {n}" for n in (1, 2)]
    with pytest.warns(eeggpu.CleaningWarning, match="pad its last record"):
        eeggpu.write(Recording(eeg(2, 257), 256, names), tmp_path / "a.edf")
    got = eeggpu.read(tmp_path / "a.edf")
    assert len(set(got.ch_names)) == 2
    assert_close(got.data[:, :257], eeg(2, 257), 1e-3)


@lossy
def test_positions_subject_date_and_text_survive_conversion(tmp_path):
    places, started = 0.09 * np.eye(3), datetime.datetime(2020, 2, 3, 4, 5, 6, tzinfo=datetime.UTC)
    recording = Recording(eeg(3, 400), SFREQ, positions=places, events=[eeggpu.Event("開始", 1.0)])
    eeggpu.write(recording.replace(subject="P7", started=started), tmp_path / "a_raw.fif")
    assert [event.label for event in eeggpu.read(tmp_path / "a_raw.fif").events] == ["開始"]
    info = mne_read(tmp_path / "a_raw.fif").info
    assert (info["meas_date"], info["subject_info"]["his_id"]) == (started, "P7")
    eeggpu.write(eeggpu.read(tmp_path / "a_raw.fif"), tmp_path / "b.set")
    front = set_fields(tmp_path / "b.set")["chanlocs"][1]
    assert (round(front["X"]), round(front["Y"])) == (90, 0)
    assert_close(eeggpu.read(tmp_path / "b.set").positions, places, 1e-6)


def test_numeric_event_codes_keep_their_names_when_marks_are_added(tmp_path):
    x, events = noise(4, 4000), [{"type": code, "latency": 99.5} for code in (20.0, -99.0)]
    x[:, 2100] = 500
    make_set(tmp_path / "a.set", x, events=events)
    eeggpu.write(
        eeggpu.clean(eeggpu.read(tmp_path / "a.set"), steps.FindBadSegments())[0],
        tmp_path / "b.set",
    )
    assert [e["type"] for e in set_fields(tmp_path / "b.set")["event"]] == [
        "20",
        "boundary",
        "BAD_segment",
    ]


def test_dead_and_known_bad_channels_have_no_vote_and_no_events():
    x = noise(8, 4000)
    x[:3], x[3:5, 2100] = 0, 500
    recording = Recording(x, SFREQ).with_channels([3, 4], bad=True)
    with pytest.warns(eeggpu.CleaningWarning, match="bad throughout: E1, E2, E3"):
        assert eeggpu.clean(recording, steps.FindBadSegments())[0].events == ()


@pytest.mark.parametrize("missing", ["a_raw.fif", "a_raw-1.fif"])
def test_the_missing_part_of_a_split_fif_is_named(run, tmp_path, missing):
    make_raw(eeg(4, 150_000)).save(tmp_path / "a_raw.fif", split_size="2MB", verbose="error")
    (tmp_path / missing).unlink()
    code, _, errors = run("clean", tmp_path, "-o", tmp_path.with_name(f"{tmp_path.name}-out"))
    assert (code > 0, missing in errors, "damaged" in errors) == (True, True, False)


def test_a_folders_skipped_recordings_are_named(run, tmp_path):
    make_file(tmp_path / "in" / "a.edf")
    (tmp_path / "in" / "b.nwb").write_bytes(b"HDF")
    code, out, errors = run("clean", tmp_path / "in", "-o", tmp_path / "out")
    assert (code, "b.nwb" in out + errors) == (0, True)
