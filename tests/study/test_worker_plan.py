"""Workers follow the recipe's work, the memory and the GPUs."""

import pytest

import eeggpu
from eeggpu import steps
from eeggpu.backend.devices import ListedGpu
from eeggpu.study import worker_plan
from eeggpu.study.jobs import Job

GB = 10**9


@pytest.fixture
def plan(tmp_path, monkeypatch):
    """Plan for 16 cores, and for sets of the size of 64 channels of 5 minutes at 160 Hz."""
    monkeypatch.setattr(worker_plan, "thread_count", lambda: 16)
    monkeypatch.setattr(worker_plan, "runs", lambda name: True)
    source = tmp_path / "a.set"
    with source.open("wb") as file:
        file.truncate(13 * 10**6)

    def plan(recipe, files, memory=64 * GB, gpus=(), exclusive=False):
        listed = [ListedGpu(f"cuda:{k}", size, exclusive) for k, size in enumerate(gpus)]
        monkeypatch.setattr(worker_plan, "listed_gpus", lambda request: listed)
        recipe = eeggpu.Recipe.load(recipe) if isinstance(recipe, str) else eeggpu.Recipe(recipe)
        job = Job(source, source, recipe, "auto", memory, False, False, False, False)
        return worker_plan.plan_workers([job] * files, None)

    return plan


def test_the_same_files_get_processes_for_ica_and_threads_for_a_filter(plan):
    heavy, light = plan("auto", 30), plan([steps.Butterworth(1)], 30)
    assert (heavy.count, heavy.processes, heavy.threads) == (16, True, 1)
    assert (light.count, light.processes, light.threads) == (4, False, 4)


def test_more_workers_never_make_a_file_stream(plan):
    assert [plan("auto", 30, memory).count for memory in (GB // 5, GB // 20)] == [2, 1]


def test_a_gpu_gets_processes_for_as_many_contexts_as_it_has_room(plan):
    assert [plan("auto", 300, gpus=[size * GB]).count for size in (80, 12, 2)] == [16, 6, 3]
    assert plan("auto", 300, gpus=[80 * GB]).processes
    assert not plan("auto", 300, gpus=[80 * GB], exclusive=True).processes
    assert not plan("auto", 4, gpus=[80 * GB]).processes


def test_each_card_is_shared_by_its_own_workers_less_their_contexts(tmp_path):
    plan = worker_plan.WorkerPlan(3, True, 1, None, {"cuda:0": 24 * GB, "cuda:1": 8 * GB})
    (first, card), second, third = (plan.place_of(worker, tmp_path) for worker in range(3))
    assert (first, card.size, third) == ("cuda:0", 23 * GB, (first, card))
    assert second == ("cuda:1", None)


def test_the_last_files_get_the_cores_that_fall_idle():
    plan = worker_plan.WorkerPlan(4, True, 1, None)
    assert plan.threads_of(8) == [1] * 8
    assert plan.threads_of(6) == [1, 1, 1, 1, 2, 2]
    assert plan.threads_of(5)[-2:] == [1, 4]
