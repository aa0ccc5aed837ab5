"""The recipes `auto` and `clinical`, and the files in which components reach other tools."""

import csv
import warnings

import mne
import numpy as np
import pytest

import eeggpu
from eeggpu import Recipe, steps
from eeggpu.recording.electrodes import positions_by_name
from eeggpu.simulation.head import CAP
from eeggpu.simulation.task import simulate_task
from tests.backends import assert_close
from tests.signals import SFREQ, eeg

TASK = simulate_task(positions_by_name(CAP), 120, SFREQ, CAP).recording
UP_TO_REMOVAL = Recipe.load("auto").steps[:-2]


@pytest.fixture(scope="module")
def auto():
    return eeggpu.clean(TASK, "auto", device="cpu")


def test_auto_repairs_the_channel_and_removes_the_blinks(auto):
    cleaned, findings = auto
    assert not any(item.skipped for item in findings.steps)
    assert (cleaned.interpolated, len(cleaned.ica.unmixing)) == (("C4",), 30)
    assert [cleaned.ica.labels[number] for number in cleaned.ica.exclude] == ["eog"]
    assert np.abs(cleaned.get_data("Fp1")).max() < 0.5 * np.ptp(TASK.get_data("Fp1"))


@pytest.mark.parametrize(
    ("device", "memory"), [("cpu", "6MB"), pytest.param("cuda", None, marks=pytest.mark.gpu)]
)
def test_streamed_or_on_a_gpu_auto_gives_the_same(auto, device, memory, request):
    if device == "cuda":
        request.getfixturevalue("gpu")
    cleaned = eeggpu.clean(TASK, "auto", device=device, memory=memory)[0]
    assert (cleaned.ica.exclude, cleaned.events) == (auto[0].ica.exclude, auto[0].events)
    assert_close(cleaned.data, auto[0].data, 0.02)


def test_each_file_holds_the_decomposition(auto, tmp_path):
    eeggpu.write(TASK, tmp_path / "a.set")
    (outcome,) = eeggpu.clean_files(tmp_path / "a.set", tmp_path / "out", "auto", device="cpu")
    back = eeggpu.read(outcome.target)
    assert (back.ica.exclude, back.ica.labels) == (auto[0].ica.exclude, auto[0].ica.labels)
    assert_close(back.ica.probabilities, auto[0].ica.probabilities, 0.02, 1)
    with (tmp_path / "out/a.set.components.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert tuple(int(r["component"]) for r in rows if r["status"] == "bad") == back.ica.exclude
    before = eeggpu.clean(TASK, UP_TO_REMOVAL, device="cpu")[0]
    whole = eeggpu.clean(before, steps.RemoveComponents(), device="cpu")[0]
    raw = mne.io.RawArray(
        before.data * 1e-6, mne.create_info(list(CAP), SFREQ, "eeg"), verbose="error"
    )
    stored = mne.preprocessing.read_ica(tmp_path / "out/a.set-ica.fif", verbose="error")
    assert_close(stored.apply(raw, verbose="error").get_data() * 1e6, whole.data, 0.02)
    assert (tmp_path / "out/a.set.report.html").stat().st_size < 1e6


def test_a_stored_decomposition_is_removed_without_a_fit(auto):
    flagged = eeggpu.clean(TASK, UP_TO_REMOVAL, device="cpu")[0]
    assert_close(
        eeggpu.clean(flagged, steps.RemoveComponents(targeted=True))[0].data, auto[0].data, 1e-4
    )
    with pytest.warns(eeggpu.CleaningWarning, match="only a band"):
        slow = eeggpu.clean(flagged, steps.RemoveComponents(h_freq=6))[0]
    fast_change = eeggpu.butterworth(slow.data - flagged.data, SFREQ, 15, None)
    assert fast_change.std() < 0.01 * (slow.data - flagged.data).std()


@pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")
def test_auto_skips_what_cannot_apply_and_says_why():
    findings = eeggpu.clean(eeggpu.Recording(eeg(4, 6000), SFREQ), "auto")[1]
    skipped = {item.step.name: item.skipped for item in findings.steps if item.skipped}
    assert "too few channels" in skipped["fit_ica"]
    assert "blinks were not removed" in skipped["remove_components"]
    assert "find_costly_segments" not in skipped


@pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")
def test_clinical_keeps_a_seizure_as_it_is():
    recording = TASK.copy()
    times = np.arange(2000) / SFREQ
    recording.data[:, 8000:10_000] += 200 * np.sin(2 * np.pi * 3 * times) ** 5
    cleaned = eeggpu.clean(recording, "clinical")[0]
    assert not [event for event in cleaned.events if event.label.startswith("BAD")]
    band = [eeggpu.butterworth(r.data, SFREQ, 0.5, 30, order=8) for r in (cleaned, recording)]
    assert_close(*(x[:, 1000:-1000] for x in band), 0.01)


@pytest.mark.parametrize(("count", "is_unusual"), [(6, False), (7, True)])
def test_removing_over_a_fifth_of_the_components_is_unusual(auto, count, is_unusual):
    with warnings.catch_warnings(action="ignore"):
        findings = eeggpu.clean(auto[0], steps.RemoveComponents(list(range(30 - count, 30))))[1]
    assert any("unusual" in text for text in findings.warnings) == is_unusual
