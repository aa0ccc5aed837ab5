"""Workers share a GPU by its memory."""

import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

import eeggpu
from eeggpu import steps
from eeggpu.backend import cuda, sharing
from eeggpu.backend.devices import ListedGpu
from eeggpu.study import worker_plan
from tests.files import make_file
from tests.signals import eeg

PATIENCE = 60  # seconds
RECIPE = [steps.RemoveMains(freq=50), steps.Butterworth(1, 40)]


def wait_until(condition):
    end = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.01)


def test_a_worker_waits_only_while_the_others_hold_too_much(tmp_path):
    card = sharing.Card(tmp_path, 1000)
    first, second = sharing.Slots(card), sharing.Slots(card)
    first.take(400)
    second.take(400)
    assert 400 <= first.size < 410
    assert not first.are_wanted()
    third = threading.Thread(target=sharing.Slots(card).take, args=[400])
    third.start()
    wait_until(first.are_wanted)
    assert third.is_alive()
    second.leave()
    third.join(PATIENCE)
    assert not third.is_alive()


def test_a_killed_worker_frees_its_share(tmp_path):
    code = (
        "import sys, pathlib; from eeggpu.backend.sharing import Card, Slots\n"
        "own = Slots(Card(pathlib.Path(sys.argv[1]), 1000)); own.take(1e9)\n"
        "print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], **pipes) as holder:
        holder.stdout.readline()
        holder.kill()
    slots = sharing.Slots(sharing.Card(tmp_path, 1000))
    slots.take(1000)
    assert slots.size == 1000


@pytest.fixture
def study(gpu, tmp_path, monkeypatch):
    """Three recordings, and a card that has room for two of them."""
    monkeypatch.setattr(worker_plan, "listed_gpus", lambda _: [ListedGpu("cuda:0", 10**9, False)])
    sources = [make_file(tmp_path / f"{n}.set", eeg(4, 8000, seed=n)) for n in range(3)]

    def clean(name, first=(), workers=3):
        options = {"device": "cuda:0", "workers": workers, "report": False}
        outcomes = eeggpu.clean_files(sources, tmp_path / name, [*first, *RECIPE], **options)
        assert [outcome.status for outcome in outcomes] == ["cleaned"] * 3, outcomes
        return [outcome.target.with_suffix(".fdt").read_bytes() for outcome in outcomes]

    return clean


@dataclass(frozen=True)
class Meet(steps.Step):
    """Stay on the device until a second is there, and a third has long been kept out."""

    folder: str = ""

    def run(self, data):
        folder = Path(self.folder)
        own = folder / f"{os.getpid()}.here"
        own.touch()
        slots = sharing.Slots(sharing._worker.gpu.card)

        def count():
            return len(list(folder.glob("*.here")))

        wait_until(lambda: (folder / "done").exists() or (count() > 1 and slots.are_wanted()))
        time.sleep(0.5)
        (folder / f"saw-{count()}-{slots.are_wanted()}").touch()
        (folder / "done").touch()
        own.unlink()
        return data


@pytest.mark.gpu
def test_two_work_at_once_while_a_third_waits_and_results_are_the_serial_ones(study, tmp_path):
    shared = study("shared", [Meet(str(tmp_path))])
    assert (tmp_path / "saw-2-True").exists()
    assert not list(tmp_path.glob("saw-3-*"))
    assert shared == study("serial", workers=1)


@dataclass(frozen=True)
class NeedsRoom(steps.Step):
    """Run out of memory while others work, or even while they only exist."""

    even_idle: bool = False

    def run(self, data):
        if cuda.is_sharing() or (self.even_idle and sharing._worker.gpu.card):
            raise MemoryError
        return data


@pytest.mark.gpu
@pytest.mark.parametrize("even_idle", [False, True])
def test_a_worker_that_runs_out_gives_the_result_that_it_would_alone(study, even_idle):
    assert study("shared", [NeedsRoom(even_idle)]) == study("serial", workers=1)


@dataclass(frozen=True)
class DiesOnce(steps.Step):
    fuse: str = ""

    def run(self, data):
        try:
            Path(self.fuse).unlink()
        except FileNotFoundError:
            return data
        os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.gpu
def test_a_study_outlives_a_worker_that_dies_on_the_device(study, tmp_path):
    (tmp_path / "fuse").touch()
    assert study("shared", [DiesOnce(str(tmp_path / "fuse"))]) == study("serial", workers=1)


@pytest.mark.gpu
def test_later_files_make_no_plans_and_none_outlasts_the_study(gpu, tmp_path):
    cudasim = pytest.importorskip("cudasim")
    cupy = cuda.library()
    sources = [make_file(tmp_path / f"{n}.set", eeg(4, 8000, seed=n)) for n in range(3)]
    cupy.fft.rfft(cupy.ones(96))  # the caller's own plan
    before = [key for key, _ in cupy.fft.config.get_plan_cache()]
    counts = []
    for own in (sources[:1], sources):
        with eeggpu.limits(threads=1), cudasim.Ledger() as ledger:
            options = {"device": "cuda:0", "memory": "1MB", "report": False}  # for a lone worker
            eeggpu.clean_files(own, tmp_path / str(len(own)), RECIPE, **options)
        counts.append(ledger.fft_plans)
    assert 0 < counts[1] <= counts[0]  # the first also tries the device
    assert [key for key, _ in cupy.fft.config.get_plan_cache()] == before
