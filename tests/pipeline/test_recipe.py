import numpy as np
import pytest

import eeggpu
from eeggpu import Recipe, steps
from eeggpu.pipeline.recipe import SHIPPED
from tests.pipeline.test_clean import EVERY_STEP

TEXT = 'version = 1\nchannels = ["Fé"]\n\n[[steps]]\nname = "butterworth" # µV\nl_freq = 1\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
def test_encodings_and_line_ends_do_not_matter(tmp_path, encoding, newline):
    (tmp_path / "r.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert Recipe.load(tmp_path / "r.toml") == Recipe([steps.Butterworth(1)], ["Fé"])


def test_python_and_toml_say_the_same(tmp_path):
    extra = steps.CleanLine(
        np.array([50.0]), smoothing=np.inf, components=[1, 2], optional=True, only="epochs"
    )
    recipe = Recipe([*EVERY_STEP, extra], ["eeg", 3], "float32")
    recipe.save(tmp_path / "r.toml")
    assert Recipe.load(tmp_path / "r.toml") == recipe


@pytest.mark.parametrize("name", sorted(set(SHIPPED) - {"auto", "clinical", "training"}))
def test_shipped_recipes_clean(name):
    truth = eeggpu.simulate(4, 90, 250, evoked=5, artifact_share=0)
    cleaned, findings = eeggpu.clean(truth.recording, name)
    skipped = {item.step.name for item in findings.steps if item.skipped}
    assert skipped <= {"rereference", "interpolate_channels"}  # four electrodes are no whole head
    assert np.std(cleaned.data - truth.brain) < 0.1 * np.std(truth.data - truth.brain)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("l_freq", "lfreq", "step 1: butterworth: unknown key 'lfreq'; did you mean 'l_freq'"),
        ("butterworth", "buterworth", "did you mean 'butterworth'"),
        ("[[steps]]", "[[step]]", "did you mean 'steps'"),
        ("[[steps]]", "[steps]", r"its own \[\[steps\]\]"),
        ("l_freq = 1", 'l_freq = "1"', "must be a number"),
        ("l_freq = 1", "l_freq = -1", "above 0 Hz"),
        ("l_freq = 1", 'l_freq = 1\nstop = "no"', "true or false"),
        ("l_freq = 1", "l_freq = ", "line 6"),
        ("version = 1", "", "version = 2"),
        ("version = 1", "version = 3", "upgrade"),
        ('name = "butterworth"', "", "needs a name"),
    ],
)
def test_mistakes_are_named_before_any_file_is_touched(run, tmp_path, old, new, message):
    (tmp_path / "r.toml").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(eeggpu.RecipeError, match=message):
        Recipe.load(tmp_path / "r.toml")
    code, _, err = run(
        "clean", tmp_path / "missing.set", "-o", tmp_path / "out", "--recipe", tmp_path / "r.toml"
    )
    assert (code, err.count("\n")) == (2, 1)
    assert "r.toml" in err
