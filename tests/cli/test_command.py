import json
import re
import shlex
import subprocess
import sys

import pytest

import eeggpu
from eeggpu import Recipe, steps
from tests.files import make_file, make_set


@pytest.fixture
def recipe_of(run, tmp_path):
    def recipe_of(options):
        code, out, err = run("recipe", *shlex.split(options))
        assert (code, err) == (0, "")
        (tmp_path / "r.toml").write_text(out, "utf-8")
        return Recipe.load(tmp_path / "r.toml")

    return recipe_of


def test_clean_writes_the_recording_its_side_files_and_a_summary(run, tmp_path):
    code, out, err = run(
        "clean", make_file(tmp_path / "a.set"), "-o", tmp_path / "out", "--device", "cpu"
    )
    assert (code, err) == (0, "")
    assert re.search(
        r"device: cpu.*robust_detrend.*50 Hz down \d.*% of channel-segments flagged", out, re.S
    )
    endings = [path.name[1:] for path in sorted((tmp_path / "out").iterdir())]
    assert endings == [
        "study.json",
        ".fdt",
        ".set",
        ".set.bad_segments.csv",
        ".set.provenance.json",
        ".set.report.html",
    ]


def test_options_change_the_default_recipe(recipe_of):
    assert recipe_of("") == Recipe.load("default")
    got = recipe_of(
        "--detrend-order 3 --line-freq 50,150 --highpass 1 --lowpass 40 "
        "--set cleanline.window=2 --channels Fz,eog"
    )
    expected = [
        steps.BridgeGaps(),
        steps.RobustDetrend(3),
        steps.CleanLine([50, 150], window=2, refine=True),
        steps.Butterworth(1),
        steps.FindBadSegments(optional=True, flat_ratio=0.01, spare_brain=True),
        steps.Butterworth(None, 40),
    ]
    assert got == Recipe(expected, ["Fz", "eog"], required=["cleanline"])
    got = recipe_of(
        "--track-mains --line-freq 16.7 --skip robust_detrend "
        "--skip butterworth --skip find_bad_segments"
    )
    tracked = [steps.RemoveMains(16.7, only=kind) for kind in ("continuous", "epochs")]
    assert got == Recipe([steps.BridgeGaps(), *tracked])


def test_any_step_can_be_given(recipe_of, run):
    got = recipe_of(
        """--step 'reduce_ringing:events=["a, b", 7],order=1' """
        "--step local_detrend --step robust_detrend:basis=sinusoids"
    )
    assert got == Recipe(
        [
            steps.ReduceRinging(["a, b", 7], 1),
            steps.LocalDetrend(),
            steps.RobustDetrend(basis="sinusoids"),
        ]
    )
    assert {"cleanline", "reduce_ringing"} <= set(re.findall(r"\w+", run("clean", "--help")[1]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--highpass x", "not a valid float"),
        ("--highpass -1", "above 0 Hz"),
        ("--highpass 50 --lowpass 5", "must be below"),
        ("--skip cleanlin", "did you mean 'cleanline'"),
        ("--set cleanline.windw=2", "did you mean 'window'"),
        ("--set window=2", "step.option=value"),
        ("--step cleanline:50", "key=value"),
        ("--line-freq fifty", "'fifty' must be .*'auto'"),
        ("--memory lots", "not a size"),
        ("--device tpu", "unknown"),
        ("--device cuda:99", "GPU|CuPy"),
        ("--recipe nowhere.toml", "no such file"),
        ("--lowpass 500", "Nyquist"),
        ("--channels Xz", "no channel"),
        ("--workers 2 --scheduler 127.0.0.1:1", "not both"),
        ("--frobnicate", "No such option"),
    ],
)
def test_bad_input_gets_one_line_and_nothing_is_written(run, tmp_path, options, message):
    code, out, err = run(
        "clean", make_file(tmp_path / "a.edf"), "-o", tmp_path / "out", *options.split()
    )
    assert (bool(code), out, err.count("\n")) == (True, "", 1)
    assert re.search(message, err)
    assert not (tmp_path / "out").exists()


def test_names_cannot_drive_the_terminal(run, tmp_path):
    make_set(tmp_path / "a.set", names=["Fz", "Cz", "Pz", "Status \x1b[2J[/b]"])
    assert (
        r"Status \x1b[2J[/b]"
        in run("clean", tmp_path / "a.set", "-o", tmp_path / "out", "--no-report")[1]
    )


def test_conversion_says_what_is_lost(run, tmp_path):
    code, out, _ = run(
        "clean",
        make_file(tmp_path / "a.set"),
        "-o",
        tmp_path / "out",
        "--format",
        "edf",
        "--no-report",
    )
    assert (code, "warning: a.edf does not hold" in out) == (0, True)
    assert eeggpu.read(tmp_path / "out" / "a.edf").sfreq == 200


def test_demo_measures_a_small_error_and_can_run_again(run, tmp_path):
    assert run("demo", "-o", tmp_path)[0] == 0
    code, out, _ = run("demo", "-o", tmp_path)
    errors = re.findall(r"([\d.]+) µV -> +([\d.]+) µV", out)
    assert (code, len(errors)) == (0, 6)
    *shares, of_average = (float(after) / float(before) for before, after in errors)
    assert max(shares) < 0.1
    assert of_average < 0.6
    assert "interpolated C4" in out
    assert (tmp_path / "average.png").is_file()
    assert (tmp_path / "eeggpu-demo.set.report.html").is_file()


def test_bench_gives_the_table_for_auto(run, tmp_path):
    options = "--device", "cpu", "--channels", 16, "--seconds", 20, "--json", tmp_path / "b.json"
    assert run("bench", *options, "--files", 3)[0] == 0
    saved = json.loads((tmp_path / "b.json").read_text())
    assert "fit_ica" in {row["method"] for row in saved["times"]}
    assert {"fit_ica", "report", "whole file"} <= {row["part"] for row in saved["auto"]}
    assert (saved["study"]["files"], saved["study"]["gpu"]) == (3, None)
    assert saved["study"]["cpu"] > 0


def test_doctor_and_bench_on_the_cpu(run, tmp_path):
    code, out, _ = run("doctor", "--device", "cpu")
    assert (code, "device used: cpu" in out, "all checks passed" in out) == (0, True, True)
    assert (
        run(
            "bench",
            "--device",
            "cpu",
            "--channels",
            2,
            "--seconds",
            10,
            "--json",
            tmp_path / "b.json",
        )[0]
        == 0
    )
    assert all(
        row["resident"] is None for row in json.loads((tmp_path / "b.json").read_text())["times"]
    )


@pytest.mark.parametrize(
    ("program", "unwanted"),
    [
        ("import eeggpu.cli", {"numpy"}),
        (
            "from eeggpu import *; butterworth([0.0] * 99, 9, 1, 2)",
            {"mne", "matplotlib", "cupy", "scipy", "pandas"},
        ),
    ],
)
def test_imports_are_light(program, unwanted):
    result = subprocess.run(
        [sys.executable, "-c", f"{program}; import sys; print(*sys.modules)"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert not unwanted & set(result.stdout.split())
