import csv
import hashlib
import json
import os
import signal

import numpy as np
import pytest

import eeggpu
from eeggpu import steps
from eeggpu.study import jobs, workers
from tests.files import make_file, make_set
from tests.signals import eeg, noise


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_provenance_records_the_run_and_repeats_it(run, tmp_path):
    source = make_file(tmp_path / "a.set")
    assert (
        run(
            "clean",
            source,
            "-o",
            tmp_path / "one",
            "--lowpass",
            40,
            "--dtype",
            "float64",
            "--no-report",
        )[0]
        == 0
    )
    path = tmp_path / "one" / "a.set.provenance.json"
    record = json.loads(path.read_text("utf-8"))
    assert (
        record["inputs"][1]["sha256"]
        == hashlib.sha256(source.with_suffix(".fdt").read_bytes()).hexdigest()
    )
    assert (record["version"], record["versions"]["numpy"], record["dtype"]) == (
        2,
        np.__version__,
        "float64",
    )
    assert len(record["steps"][2]["lines"][0]["removed_db"]) == 4
    assert run("clean", source, "-o", tmp_path / "two", "--recipe", path, "--no-report")[0] == 0
    assert (tmp_path / "one" / "a.fdt").read_bytes() == (tmp_path / "two" / "a.fdt").read_bytes()


def test_tables_hold_names_as_text(tmp_path):
    data = noise(4, 4000)
    data[0, 500] = data[:, 2100] = 500
    make_set(tmp_path / "in" / "=1+1.set", data, names=["=cmd()", "b", "c", "d"])
    eeggpu.clean_files(tmp_path / "in", tmp_path / "out", report=False)
    rows = table(tmp_path / "out" / "=1+1.set.bad_segments.csv")
    assert [(row["onset"], row["scope"], row["channel"]) for row in rows] == [
        ("2.0", "channel", "'=cmd()"),
        ("10.0", "all", ""),
    ]
    assert table(tmp_path / "out" / "study.csv")[0]["file"] == "'=1+1.set"


def test_a_bids_tree_is_mirrored(run, tmp_path):
    root = tmp_path / "bids"
    made = ["sub-1/eeg/sub-1_eeg.set", "sub-2/eeg/sub-2_eeg.edf"]
    for name in [*made, "derivatives/x/old.edf", ".git/hidden.edf"]:
        make_file(root / name)
    copied = ["dataset_description.json", "sub-1/eeg/sub-1_events.tsv"]
    for name in copied:
        (root / name).write_text("{}" if name.endswith("json") else "onset\tduration\n")
    out = root / "cleaned"
    for extra in (
        [],
        ["--resume"],
    ):  # the second run must not take the first one's outputs for inputs
        assert run("clean", root, "-o", out, "--no-report", *extra)[0] == 0
        assert [row["file"] for row in table(out / "study.csv")] == made
    assert all((out / name).is_file() for name in made + copied)


def test_clashes_are_refused_before_any_work(run, tmp_path):
    first, second, other = (
        make_file(tmp_path / name) for name in ("a/x.edf", "b/x.edf", "a/y.edf")
    )
    for arguments, message in [
        ((first, second, "-o", tmp_path / "out", "--overwrite"), "would both be written"),
        ((first, "-o", tmp_path / "a", "--overwrite"), "never replaced"),
        ((tmp_path / "a", "-o", tmp_path / "a", "--resume"), "never replaced"),
        ((other, first, "-o", tmp_path / "b"), "already exists"),
        ((first, "-o", second), "must be a folder"),
        ((first, tmp_path / "nothing.set", "-o", tmp_path / "out"), "no such file"),
    ]:
        code, out, err = run("clean", *arguments)
        assert (code, out, err.count("\n")) == (2, "", 1)
        assert message in err
    assert sorted(tmp_path.rglob("*.*")) == sorted([first, second, other])


def test_resuming_redoes_only_what_changed(tmp_path):
    sources = [make_file(tmp_path / "in" / f"{name}.edf") for name in "abcd"]

    def statuses(recipe):
        return [
            o.status
            for o in eeggpu.clean_files(
                sources, tmp_path / "out", recipe, resume=True, report=False
            )
        ]

    assert statuses(steps.Butterworth(1)) == ["cleaned"] * 4
    make_file(sources[0], eeg(4, 4000, seed=3))
    (tmp_path / "out" / "b.edf").unlink()
    (tmp_path / "out" / "c.edf.provenance.json").write_text("{")
    assert statuses(steps.Butterworth(1)) == ["cleaned"] * 3 + ["unchanged"]
    assert statuses(steps.Butterworth(2)) == ["cleaned"] * 4


def test_resuming_notices_a_change_inside_a_montage_file(tmp_path):
    source, montage = make_file(tmp_path / "a.edf"), tmp_path / "cap.loc"
    recipe = eeggpu.Recipe([steps.Butterworth(1)], montage=montage)

    def status(turn):
        names = enumerate(eeggpu.read(source).ch_names, 1)
        montage.write_text("".join(f"{i} {70 * i + turn} 0.{i} {name}\n" for i, name in names))
        (outcome,) = eeggpu.clean_files([source], tmp_path / "out", recipe, resume=True)
        return outcome.status

    assert [status(0), status(0), status(5)] == ["cleaned", "unchanged", "cleaned"]


def test_the_next_file_is_read_while_this_one_is_cleaned(tmp_path, monkeypatch):
    import threading

    second_read, overlapped = threading.Event(), []
    sources = [make_file(tmp_path / f"{name}.edf") for name in "ab"]

    def load(job):
        if job.source == sources[1]:
            second_read.set()
        return jobs.open_input(job)

    monkeypatch.setattr(workers, "open_input", load)
    eeggpu.clean_files(
        sources,
        tmp_path / "out",
        report=False,
        progress=lambda *_: overlapped.append(second_read.wait(30)),
    )
    assert overlapped[0]


@pytest.fixture
def study(tmp_path):
    for number in range(12):
        make_file(tmp_path / "in" / f"{number:02}.edf", eeg(4, 12000, seed=number))
    (tmp_path / "in" / "05.edf").write_bytes((tmp_path / "in" / "05.edf").read_bytes()[:5000])
    return tmp_path / "in"


def test_a_cluster_that_loses_a_worker_equals_the_serial_run(run, study, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"report": False, "device": "cpu"}
    eeggpu.clean_files(study, tmp_path / "serial", **options)
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": "CRITICAL"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        processes, finished = list(client.run(os.getpid).values()), []

        def kill_midway(share, outcome):
            finished.append(outcome)
            if len(finished) == 3:
                os.kill(processes[0], getattr(signal, "SIGKILL", signal.SIGTERM))

        outcomes = eeggpu.clean_files(
            study, tmp_path / "out", client=client, progress=kill_midway, **options
        )
        assert processes[0] not in client.run(os.getpid, on_error="ignore").values()
        assert [o.source.name for o in outcomes if o.status == "failed"] == ["05.edf"]
        outputs = sorted((tmp_path / "out").glob("*.edf"))
        assert [
            path.read_bytes() == (tmp_path / "serial" / path.name).read_bytes() for path in outputs
        ] == [True] * 11
        times = [path.stat().st_mtime_ns for path in outputs]
        code, out, err = run(
            "clean",
            study,
            "-o",
            tmp_path / "out",
            "--resume",
            "--no-report",
            "--scheduler",
            cluster.scheduler_address,
        )
    assert (code, "11 unchanged, 1 failed" in out, "05.edf: is truncated" in err) == (1, True, True)
    assert times == [path.stat().st_mtime_ns for path in outputs]
    rows = table(tmp_path / "out" / "study.csv")
    assert [bool(row["error"]) for row in rows] == [number == 5 for number in range(12)]


def test_local_workers(run, tmp_path):
    pytest.importorskip("distributed")
    sources = [make_file(tmp_path / f"{name}.edf") for name in "abc"]
    code, out, _ = run("clean", *sources, "-o", tmp_path / "out", "--workers", 2, "--no-report")
    assert (code, "3 cleaned" in out) == (0, True)
