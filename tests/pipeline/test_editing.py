"""What a flag or `--set` asks for runs, in the right place, or is an error."""

import pytest

import eeggpu
from eeggpu import steps
from eeggpu.pipeline.editing import build_recipe
from tests.making import task


def test_filters_from_flags_go_before_the_cut():
    recipe = build_recipe(
        None, ["find_bad_segments", "make_epochs:events=go"], highpass=1, lowpass=30
    )
    assert recipe.steps == (
        steps.Butterworth(1),
        steps.FindBadSegments(),
        steps.Butterworth(None, 30),
        steps.MakeEpochs("go"),
    )


def test_a_setting_that_cannot_apply_is_an_error_though_its_step_is_optional():
    with pytest.raises(eeggpu.NotApplicableError, match="h_freq"):
        eeggpu.clean(task(), build_recipe("default", settings=["butterworth.h_freq=200"]))


def test_a_setting_on_a_step_for_other_data_is_an_error(tmp_path):
    epochs = eeggpu.clean(task(), steps.MakeEpochs("go"))[0]
    build_recipe("default", settings=["butterworth.h_freq=30"]).save(tmp_path / "r.toml")
    with pytest.raises(eeggpu.NotApplicableError, match="butterworth was asked for"):
        eeggpu.clean(epochs, tmp_path / "r.toml")
    assert not build_recipe(str(tmp_path / "r.toml"), skip=["butterworth"]).required
    assert not build_recipe("default", settings=["butterworth.only=epochs"]).required
