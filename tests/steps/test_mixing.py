"""Any step can change the list of channels."""

from dataclasses import dataclass, replace

import mne
import numpy as np
import pytest

import eeggpu
from eeggpu import Event, Recording, steps
from tests.backends import assert_close
from tests.files import make_edf, make_raw, make_set, set_fields
from tests.making import CAP, cleaned, task
from tests.signals import noise

pytestmark = pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")


@dataclass(frozen=True)
class Pair(steps.Step):
    """Leave the second row under a new name, and the first less the third."""

    def run(self, data):
        weights = np.zeros((2, len(data.names)))
        weights[0, 1], weights[1, 0], weights[1, 2] = 1, 1, -1
        like = data.recording.channels[data.channels[1]]
        return data.mix_channels(weights, [replace(like, name=name) for name in ("kept", "pair")])


def paired(x):
    return np.stack([x[..., 1, :], x[..., 0, :] - x[..., 2, :]], axis=-2)


@pytest.mark.parametrize("memory", [None, "200kB"])
@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def test_samples_gaps_events_and_later_steps_follow(memory, device, request):
    if device == "cuda":
        request.getfixturevalue("gpu")
    recording = task(events=[Event("pop", 1, 1, (2, 5)), Event("far", 1, 1, (5,))])
    recording.data[0, 100] = recording.data[5, 200] = np.nan
    after, findings = eeggpu.clean(
        recording, [Pair(), steps.FindBadSegments()], memory=memory, device=device
    )
    np.testing.assert_allclose(after.data, paired(recording.data), atol=1e-4)
    assert [(c.name, c.source) for c in after.channels] == [("kept", 1), ("pair", None)]
    assert [(e.label, e.channels) for e in after.events if e.channels] == [("pop", (1,))]
    assert (findings.steps[1].names, findings.cleaned) == (("kept", "pair"),) * 2
    assert '"names":["kept","pair"]' in eeggpu.report.make_report(recording, after, findings).html


def test_a_raw_comes_back_with_its_info_and_its_triggers():
    raw = make_raw()
    after, findings = eeggpu.clean(raw, Pair())
    assert (after.ch_names, after.info["description"], after.first_samp) == (
        ["kept", "pair"],
        "kept",
        1234,
    )
    assert_close(after.get_data(), paired(raw.get_data()), 1e-9)
    assert list(after.annotations.description).count("5") == len(mne.find_events(raw))
    assert eeggpu.report.make_report(raw, after, findings).html


def test_a_set_keeps_its_other_fields(tmp_path):
    x = make_set(tmp_path / "a.set", events=[{"type": "go", "latency": 9.0, "rt": 0.4}])
    (outcome,) = cleaned(tmp_path / "a.set", tmp_path / "out", Pair(), report=True)
    fields = set_fields(outcome.target)
    assert ([c["labels"] for c in fields["chanlocs"]], fields["event"]["rt"]) == (
        ["kept", "pair"],
        0.4,
    )
    assert_close(eeggpu.read(outcome.target).data, paired(x), 1e-6)


def test_channels_of_other_rates_go(tmp_path):
    rows = [(name, "uV", 200, row) for name, row in zip(CAP, noise(3, 4000), strict=False)]
    make_edf(tmp_path / "a.edf", [("ECG", "uV", 100, noise(2000)), *rows])
    (outcome,) = cleaned(
        tmp_path / "a.edf", tmp_path / "out", [steps.Butterworth(1), Pair()], report=True
    )
    assert [(s["name"], s["sfreq"]) for s in outcome.provenance["steps"]] == [
        ("butterworth", 200),
        ("butterworth", 100),
        ("pair", 200),
    ]
    assert eeggpu.read(outcome.target).ch_names == ["kept", "pair"]


@pytest.mark.parametrize(
    ("name", "bad"), [("Fp2", [True, True]), ("PAIR", [False, True]), ("none", None)]
)
def test_a_review_may_use_old_or_new_names(tmp_path, name, bad):
    eeggpu.write(task(), tmp_path / "a.set")
    (tmp_path / "r.csv").write_text(f"recording,action,value\na.set,bad_channel,{name}\n")
    (outcome,) = eeggpu.clean_files(
        tmp_path / "a.set", tmp_path / "out", Pair(), review=tmp_path / "r.csv"
    )
    if bad is None:
        assert "names a channel 'none'" in outcome.message
    else:
        assert [channel.bad for channel in eeggpu.read(outcome.target).channels] == bad


def test_weights_of_the_wrong_shape_are_refused():
    @dataclass(frozen=True)
    class Wrong(steps.Step):
        def run(self, data):
            return data.mix_channels(np.eye(3), data.recording.channels[:2])

    with pytest.raises(eeggpu.StepError, match=r"of shape \(2, 3\)"):
        eeggpu.clean(Recording(noise(3, 500), 250), Wrong())
