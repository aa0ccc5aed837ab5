"""A study gives the same results with any workers, and loses none when one is killed."""

import json
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

import eeggpu
from eeggpu import steps
from eeggpu.backend.devices import working_gpus
from tests.files import make_file
from tests.signals import eeg

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture
def study(tmp_path):
    for number in range(8):
        make_file(tmp_path / "in" / f"{number}.set", eeg(4, 24_000, seed=number))
    return tmp_path / "in"


def results(folder):
    return {path.name: path.read_bytes() for path in [*folder.glob("*.fdt"), *folder.glob("*.csv")]}


def devices(outcomes):
    return {outcome.provenance["device"].split()[0] for outcome in outcomes}


def test_results_and_table_do_not_depend_on_the_workers(run, study, tmp_path):
    (study / "3.set").write_text("broken")
    found = []
    for options in ([], ["--workers", 1], ["--workers", 3]):
        output = tmp_path / f"out{len(found)}"
        found.append(
            (run("clean", study, "-o", output, "--device", "cpu", *options)[0], results(output))
        )
    assert found[0] == found[1] == found[2]
    assert (found[0][0], len(found[0][1])) == (1, 15)


def test_a_script_needs_no_main_guard(study, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import eeggpu\nprint('started')\n"
        "print({o.status for o in eeggpu.clean_files('in', 'out', workers=2, report=False)})"
    )
    done = subprocess.run(
        [sys.executable, script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["started", "{'cleaned'}"]


@dataclass(frozen=True)
class DiesOnce(steps.Step):
    fuse: str = ""

    def apply(self, x, context):
        try:
            Path(self.fuse).unlink()
        except FileNotFoundError:
            return 2 * x
        os.kill(os.getpid(), signal.SIGKILL)


@posix
def test_a_killed_workers_file_is_cleaned_by_another(study, tmp_path):
    (tmp_path / "fuse").touch()
    outcomes = eeggpu.clean_files(
        study, tmp_path / "out", [DiesOnce(str(tmp_path / "fuse"))], workers=2, device="cpu"
    )
    assert [outcome.status for outcome in outcomes] == ["cleaned"] * 8
    assert not (tmp_path / "fuse").exists()


@posix
@pytest.mark.parametrize("options", [[], ["--workers", "2"]])
def test_ctrl_c_keeps_finished_results_and_leaves_no_partial_file(study, tmp_path, options):
    for number in range(8, 40):
        make_file(study / f"{number}.set", eeg(4, 24_000))
    command = [
        sys.executable,
        "-u",
        "-m",
        "eeggpu",
        "clean",
        study,
        "-o",
        tmp_path / "out",
        "--device",
        "cpu",
        *options,
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}

    def hear_interrupts():  # a shell's background job is started deaf to them
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, start_new_session=True, preexec_fn=hear_interrupts, **pipes
    ) as process:
        process.stdout.readline()
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate()[1]
    assert (process.returncode, "Traceback" in errors) == (130, False)
    records = [
        json.loads(p.read_text("utf-8")) for p in (tmp_path / "out").glob("*.provenance.json")
    ]
    listed = {entry["name"] for record in records for entry in record["outputs"]}
    present = {p.name for p in (tmp_path / "out").iterdir() if not p.name.endswith(".json")}
    assert present - {"study.csv", "study.html"} == listed != set()


def test_the_table_keeps_the_rows_of_an_earlier_run(study, tmp_path):
    for names in ("01", "23"):
        eeggpu.clean_files(
            [study / f"{name}.set" for name in names], tmp_path / "out", report=False
        )
    rows = (tmp_path / "out" / "study.csv").read_text("utf-8-sig").splitlines()[1:]
    assert [row.split(",")[0] for row in rows] == [f"{name}.set" for name in "0123"]


def test_the_provenance_says_where_the_time_went(study, tmp_path):
    record = eeggpu.clean_files(study / "0.set", tmp_path / "out")[0].provenance
    assert list(record["seconds"]) == [
        "reading",
        "waiting",
        "transfers",
        "steps",
        "writing",
        "report",
    ]
    assert record["seconds"]["steps"] == pytest.approx(
        sum(s["seconds"] for s in record["steps"]), abs=0.01
    )


@pytest.mark.gpu
def test_a_study_uses_every_gpu_and_equals_the_serial_run(gpu, study, tmp_path):
    names = {device.name for device in working_gpus()}
    if len(names) < 2:
        pytest.skip("needs two GPUs")
    assert devices(eeggpu.clean_files(study, tmp_path / "all")) == names
    eeggpu.clean_files(study, tmp_path / "serial", workers=1, device="cuda:0")
    assert results(tmp_path / "all") == results(tmp_path / "serial")


@pytest.mark.gpu
def test_four_workers_share_one_gpu(gpu, study, tmp_path):
    shared = eeggpu.clean_files(study, tmp_path / "shared", workers=4, device="cuda:0")
    assert devices(shared) == {"cuda:0"}
    eeggpu.clean_files(study, tmp_path / "serial", workers=1, device="cuda:0")
    assert results(tmp_path / "shared") == results(tmp_path / "serial")
