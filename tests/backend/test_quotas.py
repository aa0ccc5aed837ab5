"""A container's or a job's share of the machine."""

import pytest

from eeggpu.backend import quotas


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Make a machine of 64 cores, with this process in the given control groups."""

    def make(own, files):
        (tmp_path / "own").write_text(own)
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    monkeypatch.setattr(quotas, "GROUPS", tmp_path)
    monkeypatch.setattr(quotas, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(quotas.os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(quotas, "_core_quotas", quotas._core_quotas.__wrapped__)
    for name in quotas.JOB_CORES:
        monkeypatch.delenv(name, raising=False)
    return make


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/a/b", {"a/b/cpu.max": "max 100000\n", "a/cpu.max": "400000 100000\n"}, 4),
        ("0::/", {"cpu.max": "max 100000\n"}, 64),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_cores_keep_to_a_containers_quota(machine, own, files, cores):
    machine(own, files)
    assert quotas.usable_cores() == cores


def test_cores_keep_to_a_jobs_request(machine, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "6")
    assert quotas.usable_cores() == 6


def test_memory_keeps_to_a_parent_groups_limit(machine):
    machine("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": "1000"})
    assert quotas.default_memory() == 500
