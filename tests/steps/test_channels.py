"""Bad channels, positions and the reference, from recordings to files."""

import csv
import json

import mne
import numpy as np
import pytest

import eeggpu
from eeggpu import NotApplicableError, Recording, steps
from eeggpu.algorithms.components.ica import Ica
from eeggpu.recording.electrodes import in_metres, positions_by_name
from tests.backends import assert_close, rms
from tests.files import mne_read, set_fields
from tests.head import CAP, FAULTS, simulate_head
from tests.signals import noise

RATE = 200
HEAD = simulate_head(40, RATE)
TRUTH, RAW = HEAD.truth, HEAD.recording.data
CHAIN = [steps.FindBadChannels(), steps.Rereference(), steps.InterpolateChannels()]
BIPOLAR = ["Fp1-F7", "F7-T7", "T7-P7", "P7-O1", "Fp2-F8", "F8-T8"]


def cleaned(recording, recipe, **options):
    return eeggpu.clean(recording, recipe, **options)[0]


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
@pytest.mark.parametrize("memory", [None, RAW.nbytes])
def test_the_full_recipe_restores_the_head(device, memory, request):
    if device == "cuda":
        request.getfixturevalue("gpu")
    got = cleaned(HEAD.recording, "full", device=device, memory=memory)
    expected = cleaned(HEAD.recording, "full", device="cpu")
    assert_close(got.data, expected.data, 1e-7)
    assert (got.events, set(got.interpolated)) == (expected.events, set(FAULTS))
    assert rms(eeggpu.butterworth(got.data - TRUTH + TRUTH.mean(axis=0), RATE, 1, None)) < 1.5
    assert [e.onset for e in got.events if not e.channels] == HEAD.blinks.astype(int).tolist()


def test_dropouts_are_found_after_filtering():
    x = TRUTH + 100 * np.sin(np.arange(8000) / 300)
    x[9, 1000:1600] = x[9, 1000]
    findings = eeggpu.clean(Recording(x, RATE, CAP), [steps.Butterworth(5), CHAIN[0]])[1]
    assert "dropout" in findings.steps[1].details["bad_channels"][CAP[9]]


def test_only_scalp_eeg_is_touched_and_units_may_differ():
    others, types = 900 * noise(3, 8000), ["eeg"] * 32 + ["eog", "seeg", "stim"]
    mixed = Recording(np.r_[RAW, others], RATE, [*CAP, "eye", "HIP1", "STI"], ch_types=types)
    mixed.data[[2, CAP.index("P3")]] /= 1000
    got = cleaned(mixed.with_channels([2, CAP.index("P3")], unit="mV"), CHAIN).data
    got[[2, CAP.index("P3")]] *= 1000
    assert_close(got[:32], cleaned(HEAD.recording, CHAIN).data, 1e-9)
    np.testing.assert_array_equal(got[32:], others)


def test_the_file_and_the_user_have_a_say():
    marked = HEAD.recording.with_channels([0], bad=True)
    got, findings = eeggpu.clean(marked, steps.FindBadChannels(bad="Oz", keep="P3"))
    assert [c.name for c in got.channels if c.bad] == ["Fp1", "FC2", "CP6", "Oz"]
    assert findings.steps[0].details["bad_channels"]["Oz"] == ["marked"]
    with pytest.raises(eeggpu.StepError, match="did you mean 'Fp1'"):
        eeggpu.clean(marked, steps.FindBadChannels(bad="Fp11"))


@pytest.mark.parametrize("form", ["EEG {}-REF", "EEG {}-CPz", "{}."])
def test_labels_that_name_electrodes_get_their_positions(form):
    old = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
    labels = [form.format(old.get(name, name).upper()) for name in CAP]
    np.testing.assert_array_equal(positions_by_name(labels), HEAD.recording.positions)


def test_names_that_only_look_like_electrodes_and_placeholders_give_no_position():
    for labels in (
        [f"{row}{n}" for row in "ABCD" for n in range(1, 33)],
        [f"C{n}" for n in range(1, 9)],
    ):
        assert np.isnan(positions_by_name(labels)).all()
    places = HEAD.recording.positions
    places[0], places[1:5] = 0, places[9]
    assert np.flatnonzero(np.isnan(in_metres(places)[:, 0])).tolist() == [0, 1, 2, 3, 4, 9]


def test_without_positions_only_interpolation_is_lacking(tmp_path):
    bare = Recording(RAW, RATE)
    assert sum(channel.bad for channel in cleaned(bare, CHAIN[:2]).channels) == 3
    with pytest.raises(NotApplicableError, match="no position is known for E12, E22, E24"):
        eeggpu.clean(bare, CHAIN)
    rows = (f"E{n + 1}\t{x}\t{y}\t{z}" for n, (x, y, z) in enumerate(HEAD.recording.positions))
    (tmp_path / "cap.tsv").write_text("\n".join(["name\tx\ty\tz", *rows]))
    got = cleaned(bare, CHAIN, montage=str(tmp_path / "cap.tsv"))
    assert_close(got.data, cleaned(HEAD.recording, CHAIN).data, 1e-4)
    assert len(cleaned(HEAD.recording, CHAIN, montage="biosemi32").interpolated) == 3
    with pytest.raises(eeggpu.FileError, match="names none of the EEG channels"):
        eeggpu.clean(bare, CHAIN, montage="biosemi32")


@pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")
def test_bipolar_channels_get_no_reference_and_no_splines():
    recording = Recording(TRUTH[:6], RATE, BIPOLAR)
    for step in CHAIN[1:]:
        with pytest.raises(NotApplicableError, match="bipolar"):
            eeggpu.clean(recording, step)
    skipped = [item.step.name for item in eeggpu.clean(recording, "full")[1].steps if item.skipped]
    assert skipped[-2:] == ["rereference", "interpolate_channels"]


def test_a_bad_reference_is_refused_until_it_is_interpolated():
    named = steps.Rereference(["FC2", "Oz"])
    with pytest.raises(NotApplicableError, match="the reference FC2 is bad"):
        eeggpu.clean(HEAD.recording, [CHAIN[0], named])
    got = cleaned(HEAD.recording, [CHAIN[0], CHAIN[2], named])
    assert_close(got.get_data(["FC2", "Oz"]).sum(axis=0), np.zeros(8000), 1e-9, 1)


@pytest.mark.parametrize("suffix", [".set", ".edf", ".vhdr", ".fif"])
@pytest.mark.filterwarnings("ignore:.*does not hold")
def test_the_reference_electrode_comes_back(tmp_path, suffix):
    x, cz = TRUTH - TRUTH[CAP.index("Cz")], CAP.index("Cz")
    source, target = (tmp_path / f"{name}_raw{suffix}" for name in "ab")
    eeggpu.write(Recording(np.delete(x, cz, 0), RATE, CAP[:cz] + CAP[cz + 1 :]), source)
    eeggpu.write(cleaned(eeggpu.read(source), [CHAIN[0], steps.Rereference(add="Cz")]), target)
    assert_close(1e6 * mne_read(target).get_data(list(CAP)), x - x.mean(axis=0), 2e-3)


def test_a_reference_electrode_of_zeros_is_not_flat():
    x = TRUTH - TRUTH[CAP.index("Cz")]
    with pytest.warns(eeggpu.CleaningWarning, match="Cz is about zero"):
        assert_close(cleaned(Recording(x, RATE, CAP), CHAIN).data, x - x.mean(axis=0), 1e-9)
    x = TRUTH * (np.array(CAP) != "P4")[:, None]
    assert cleaned(Recording(x, RATE, CAP), CHAIN).interpolated == ("P4",)


def test_mne_sees_the_reference_and_no_stale_projector():
    raw = mne.io.RawArray(TRUTH * 1e-6, mne.create_info(list(CAP), RATE, "eeg"), verbose="error")
    raw.set_eeg_reference(projection=True, verbose="error")
    for given in (raw, raw.copy().apply_proj(verbose="error")):
        got = cleaned(given, CHAIN)
        assert (got.info["projs"], bool(got.info["custom_ref_applied"])) == ([], True)
        assert_close(1e6 * got.get_data(), TRUTH - TRUTH.mean(axis=0), 1e-9)


def test_a_stored_ica_is_updated_or_dropped(tmp_path):
    def with_ica(unmixing):
        return Recording(
            TRUTH, RATE, CAP, ica=Ica(unmixing, np.linalg.pinv(unmixing), tuple(range(32)))
        )

    general = with_ica(noise(32, 32))
    for step in (steps.Rereference(), steps.InterpolateChannels("C3")):
        with pytest.warns(eeggpu.CleaningWarning, match="ICA does not fit"):
            assert cleaned(general, step).ica is None
    blind = with_ica(noise(31, 32) @ (np.eye(32) - 1 / 32))
    got = cleaned(blind, steps.Rereference("Cz"))
    assert_close(got.ica.mixing @ got.ica.unmixing @ got.data, got.data, 1e-8)
    eeggpu.write(Recording(TRUTH.astype("f4"), RATE, CAP, ica=general.ica), tmp_path / "a.set")
    eeggpu.clean_files(tmp_path / "a.set", tmp_path / "out", [steps.Rereference()])
    assert not set_fields(tmp_path / "out" / "a.set")["icaweights"].size


@pytest.mark.parametrize("suffix", [".set", ".vhdr", ".fif"])
@pytest.mark.filterwarnings("ignore:.*does not hold")
def test_bad_channels_reach_the_file_the_provenance_and_the_table(run, tmp_path, suffix):
    for name in "ab":
        eeggpu.write(HEAD.recording, tmp_path / "in" / f"{name}_raw{suffix}")
    chain = "--step", "interpolate_channels:bad=P3", "--step", "rereference"
    assert run("clean", tmp_path / "in", "-o", tmp_path / "out", *chain)[0] == 0
    got = eeggpu.read(tmp_path / "out" / f"a_raw{suffix}")
    assert [channel.name for channel in got.channels if channel.bad] == ["FC2", "CP6"]
    assert (got.interpolated, got.reference) == (("P3",), ("average",))
    record = json.loads((tmp_path / "out" / f"a_raw{suffix}.provenance.json").read_text("utf-8"))
    assert (record["channels_bad"], record["channels_interpolated"]) == (["FC2", "CP6"], ["P3"])
    table = (tmp_path / "out" / "study.csv").read_text("utf-8-sig").splitlines()
    assert [row["bad_channels"] for row in csv.DictReader(table)] == ["3", "3"]


def test_the_full_recipe_runs_on_every_sample(recordings, tmp_path):
    outcomes = eeggpu.clean_files(recordings, tmp_path, "full", workers=1)
    assert [o.source.name for o in outcomes if o.status == "failed"] == ["SC4001EC-Hypnogram.edf"]


def test_depth_contacts_that_a_file_calls_eeg_keep_their_reference():
    names, deep = [f"{shaft}{n}" for shaft in ("HIP", "AMY") for n in range(1, 7)], noise(12, 8000)
    with pytest.warns(eeggpu.CleaningWarning, match="not taken for scalp EEG.*HIP1"):
        got = cleaned(Recording(np.r_[TRUTH, deep], RATE, [*CAP, *names]), CHAIN).data
    assert_close(got, np.r_[TRUTH - TRUTH.mean(axis=0), deep], 1e-9)


def test_an_ica_is_dropped_after_a_reference_outside_its_channels():
    centring = np.eye(8) - 1 / 8
    unmixing = np.random.default_rng(0).standard_normal((7, 8)) @ centring
    ica = Ica(unmixing, np.linalg.pinv(unmixing), tuple(range(8)))
    recording = Recording(TRUTH, RATE, CAP, ica=ica)
    assert cleaned(recording, steps.Rereference(to=CAP[3])).ica is not None
    with pytest.warns(eeggpu.CleaningWarning, match="ICA does not fit"):
        assert cleaned(recording, steps.Rereference(to=CAP[20])).ica is None
