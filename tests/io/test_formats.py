"""What holds for every format, and BrainVision and FIF in particular."""

import os
import subprocess
import sys
from itertools import permutations

import mne
import numpy as np
import pytest

import eeggpu
from eeggpu import steps
from eeggpu.io.names import output_files
from tests.backends import assert_close
from tests.files import (
    NAMES,
    differences,
    make_brainvision,
    make_file,
    make_raw,
    mat_variables,
    mne_read,
    patch,
)
from tests.signals import SFREQ, eeg

SUFFIXES = [".set", ".edf", ".bdf", ".vhdr", ".fif"]
each_format = pytest.mark.parametrize("suffix", SUFFIXES)


def assert_identical(source, target):
    old, new = eeggpu.read(source), eeggpu.read(target)
    assert (old.channels, old.events, old.joins) == (new.channels, new.events, new.joins)
    for index in range(len(old.channels)):
        np.testing.assert_array_equal(old.get_data(index), new.get_data(index))
    if source.suffix == ".set":
        stale = (
            {".EEG.data", ".EEG.datfile", ".data", ".datfile"}
            if source.stem == "renamed"
            else set()
        )
        assert set(differences(mat_variables(source), mat_variables(target))) <= stale
    elif source.suffix == ".fif":
        infos = [
            {**mne.io.read_info(path, verbose="error"), "file_id": 0, "meas_id": 0}
            for path in (source, target)
        ]
        assert mne.utils.object_diff(*infos) == ""
    else:
        assert source.read_bytes() == target.read_bytes()


@each_format
def test_no_step_gives_an_identical_file(tmp_path, suffix):
    source = make_file(tmp_path / f"a{suffix}")
    eeggpu.write(eeggpu.clean(eeggpu.read(source), [])[0], tmp_path / "out" / source.name)
    assert_identical(source, tmp_path / "out" / source.name)


def test_no_step_gives_identical_sample_recordings(recordings, tmp_path):
    sources = [
        p
        for p in recordings.iterdir()
        if p.suffix.lower() in SUFFIXES and "Hypnogram" not in p.name
    ]
    assert sources
    for source in sources:
        eeggpu.write(eeggpu.read(source), tmp_path / source.name)
        assert_identical(source, tmp_path / source.name)


@each_format
def test_mne_reads_the_cleaned_samples_and_the_marks(tmp_path, suffix):
    data = eeg(4, 4000)
    data[:, 2100] += 500
    source = make_file(tmp_path / f"é 1{suffix}", data)
    eeggpu.write(
        eeggpu.clean(eeggpu.read(source), [steps.Butterworth(1, 90), steps.FindBadSegments()])[0],
        tmp_path / f"b{suffix}",
    )
    old, new = mne_read(source), mne_read(tmp_path / f"b{suffix}")
    assert_close(new.get_data()[:4], eeggpu.butterworth(old.get_data()[:4], SFREQ, 1, 90), 1e-3)
    np.testing.assert_array_equal(new.get_data()[4:], old.get_data()[4:])
    assert np.isnan(new.get_data(reject_by_annotation="NaN", verbose="error")[:, 2000:2200]).all()
    assert set(old.annotations.description) <= set(new.annotations.description)


@pytest.mark.parametrize(("suffix", "other"), list(permutations(SUFFIXES, 2)))
def test_conversion_keeps_samples_events_and_joins_and_names_its_losses(tmp_path, suffix, other):
    recording = eeggpu.read(make_file(tmp_path / f"a{suffix}"))
    recording.events, recording.joins = (eeggpu.Event("tone", 2.0),), (5.0,)
    with pytest.warns(eeggpu.CleaningWarning, match=f"b{other} does not hold"):
        eeggpu.write(recording, tmp_path / f"b{other}")
    new = mne_read(tmp_path / f"b{other}")
    assert new.ch_names[:4] == NAMES
    assert_close(new.get_data()[:4] * 1e6, eeg(4, 4000), 1e-3)
    assert [note["onset"] for note in new.annotations if "tone" in note["description"]] == [2]
    assert eeggpu.read(tmp_path / f"b{other}").joins == pytest.approx([5], abs=0.51 / SFREQ)


@pytest.mark.parametrize(
    ("data", "name", "message"),
    [
        (np.zeros((2, 1, 200)), "a.edf", "cannot hold epochs"),
        (np.full((1, 200), np.nan), "a.bdf", "NaN"),
        (np.zeros((1, 200)), "a.xyz", "use one of"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, data, name, message):
    with pytest.raises(eeggpu.FileError, match=message):
        eeggpu.write(eeggpu.Recording(data, 256), tmp_path / name)
    assert not list(tmp_path.iterdir())


@each_format
@pytest.mark.parametrize("damage", ["truncated", "empty", "text"])
def test_a_damaged_file_gets_one_line_and_nothing_is_written(run, tmp_path, suffix, damage):
    source = make_file(tmp_path / f"a{suffix}")
    if (damage, suffix) == ("truncated", ".vhdr"):  # only a stated length shows the loss
        patch(source, b"[Common Infos]", b"[Common Infos]\nDataPoints=4000")
    data = output_files(source)[:2][-1] if damage == "truncated" else source
    data.write_bytes(
        {"truncated": data.read_bytes()[:-3001], "empty": b"", "text": b"hello\n" * 99}[damage]
    )
    code, out, err = run("clean", source, "-o", tmp_path / "out")
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert err.startswith(f"error: {source}: ")
    assert damage == "text" or damage in err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("suffix", "missing"), [(".set", ".fdt"), (".vhdr", ".eeg"), (".vhdr", ".vmrk")]
)
def test_a_missing_companion_is_named(tmp_path, suffix, missing):
    source = make_file(tmp_path / f"a{suffix}")
    with pytest.raises(eeggpu.FileError, match=f"give a{suffix} instead"):
        eeggpu.read(source.with_suffix(missing))
    source.with_suffix(missing).unlink()
    with pytest.raises(eeggpu.FileError, match=f"a{missing} is missing"):
        eeggpu.read(source)


@each_format
def test_inputs_are_never_replaced_and_others_only_on_request(tmp_path, suffix):
    source = make_file(tmp_path / f"a{suffix}")
    recording = eeggpu.read(source)
    os.link(source, tmp_path / f"link{suffix}")
    for target in (source, tmp_path / f"link{suffix}"):
        with pytest.raises(eeggpu.FileError, match="never replaced"):
            eeggpu.write(recording, target, overwrite=True)
    eeggpu.write(recording, tmp_path / f"b{suffix}")
    with pytest.raises(eeggpu.FileError, match="already exists"):
        eeggpu.write(recording, tmp_path / f"b{suffix}")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
@pytest.mark.parametrize("suffix", [".set", ".edf"])
@pytest.mark.parametrize("killed", [True, False])
def test_a_kill_or_a_full_disk_leaves_no_partial_file(run, tmp_path, suffix, killed):
    source = make_file(tmp_path / f"a{suffix}")
    original = [path.read_bytes() for path in output_files(source)]
    # Past the size limit the system kills the process in mid-write, or fails the write.
    program = (
        "import resource, signal; from eeggpu.cli import main;"
        f"signal.signal(signal.SIGXFSZ, signal.{'SIG_DFL' if killed else 'SIG_IGN'});"
        "resource.setrlimit(resource.RLIMIT_CORE, (0, 0));"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000)); main()"
    )
    arguments = ["clean", source, "-o", tmp_path / "out", "--no-report", "--device", "cpu"]
    result = subprocess.run(
        [sys.executable, "-B", "-c", program, *arguments], capture_output=True, text=True
    )
    assert result.returncode < 0 if killed else "cannot be written" in result.stderr
    left = sorted(path.suffix for path in (tmp_path / "out").iterdir())
    assert left == [".lock", ".partial"] * killed
    assert original == [path.read_bytes() for path in output_files(source)]
    assert run(*arguments)[0] == 0
    assert [path.name for path in (tmp_path / "out").glob(".*")] == [".study.json"]


def test_brainvision_integers_become_floats_and_new_segments_are_joins(tmp_path):
    source = tmp_path / "a.vhdr"
    make_brainvision(source, np.repeat([[0, 100], [1, 2]], 1000, axis=1), "binary_int16")
    with source.with_suffix(".vmrk").open("a") as markers:
        markers.write("Mk9=New Segment,,1001,1,0,20200101000000000000\n")
    eeggpu.write(
        eeggpu.clean(eeggpu.read(source), steps.Butterworth(0.1), channels="Fz")[0],
        tmp_path / "b.vhdr",
    )
    new = mne_read(tmp_path / "b.vhdr")
    assert new.orig_format == "single"
    assert not new.get_data()[0].any()
    np.testing.assert_array_equal(new.get_data()[1], mne_read(source).get_data()[1])


def test_vectorised_brainvision_with_marks_on_one_channel(tmp_path):
    source, data = tmp_path / "a.vhdr", eeg(4, 4000)
    make_brainvision(source, data)
    patch(source, b"=MULTIPLEXED", b"=VECTORIZED")
    (data * 10).astype("<f4").tofile(source.with_suffix(".eeg"))
    recording = eeggpu.read(source)
    assert_close(recording.data, data, 1e-6)
    recording.data[1] = 0
    recording.events += (eeggpu.Event("BAD_segment", 1.0, 2.0, (1,)),)
    eeggpu.write(recording, tmp_path / "b.vhdr")
    assert_close(mne_read(tmp_path / "b.vhdr").get_data() * 1e6, recording.data, 1e-6)
    assert "=Bad Interval,BAD_segment,201,400,2" in (tmp_path / "b.vmrk").read_text("utf-8")


@pytest.mark.parametrize("fmt", ["single", "double"])
def test_fif_epochs_come_back(tmp_path, fmt):
    mne.make_fixed_length_epochs(make_raw(), 2, verbose="error").save(
        tmp_path / "a-epo.fif", fmt=fmt, verbose="error"
    )
    eeggpu.write(eeggpu.read(tmp_path / "a-epo.fif"), tmp_path / "b-epo.fif")
    assert_identical(tmp_path / "a-epo.fif", tmp_path / "b-epo.fif")
    eeggpu.write(
        eeggpu.clean(eeggpu.read(tmp_path / "a-epo.fif"), steps.Butterworth(None, 20))[0],
        tmp_path / "c-epo.fif",
    )
    assert mne.read_epochs(tmp_path / "c-epo.fif", verbose="error").info["lowpass"] == 20


def test_other_formats_go_through_mne_into_fif(run, tmp_path):
    data = eeg(2, 4000).astype(np.float32)
    settings = (
        "[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate=200\n"
        "Calibration=0.01\nWaveformCount=2\nDataType=7\n"
    )
    patient = (
        "[Patient]\nFirst=A\nLast=B\nID=1\nSex=\nHand=\nBirthDate=-\n"
        "TestDate=01/02/2020\nTestTime=10:00:00\n"
    )
    (tmp_path / "a.lay").write_text(f"{settings}{patient}[ChannelMap]\nFz=1\nCz=2\n")
    np.rint(data.T * 100).astype("<i4").tofile(tmp_path / "a.dat")
    assert (
        run(
            "clean",
            tmp_path / "a.lay",
            "-o",
            tmp_path / "out",
            "--step",
            "butterworth:l_freq=1",
            "--no-report",
        )[0]
        == 0
    )
    assert_close(
        mne_read(tmp_path / "out" / "a.fif").get_data() * 1e6,
        eeggpu.butterworth(data, SFREQ, 1, None),
        5e-3,
    )


@pytest.mark.filterwarnings("ignore:.*does not hold")
@pytest.mark.parametrize("suffix", [".set", ".edf", ".vhdr", ".fif"])
def test_events_are_matched_by_their_rows_not_by_their_order(tmp_path, suffix):
    events = [eeggpu.Event(label, onset) for onset, label in enumerate("abcd", 1)]
    eeggpu.write(eeggpu.Recording(eeg(2, 2000), SFREQ, events=events), tmp_path / f"a{suffix}")
    read = eeggpu.read(tmp_path / f"a{suffix}")
    kept = [event for event in reversed(read.events) if event.label[-1] != "b"]
    eeggpu.write(read.replace(events=(eeggpu.Event("e", 0.5), *kept)), tmp_path / f"b{suffix}")
    found = [(e.onset, e.label[-1]) for e in eeggpu.read(tmp_path / f"b{suffix}").events]
    assert [own for own in sorted(found) if own[0]] == [(0.5, "e"), (1, "a"), (3, "c"), (4, "d")]
