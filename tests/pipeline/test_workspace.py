"""Where results wait."""

import tracemalloc

import numpy as np

from eeggpu.backend.devices import select_device
from eeggpu.pipeline.clock import Clock
from eeggpu.pipeline.workspace import Workspace


def test_only_a_result_that_is_large_for_the_limit_goes_to_disk(tmp_path):
    workspace = Workspace(select_device("cpu"), np.dtype("float32"), 4 * 10**6, tmp_path, Clock())
    held = []
    for shape in (10, 10**4), (10, 10**6):
        tracemalloc.start()
        assert workspace.allocate(shape).shape == shape
        held.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert held[0] >= 4 * 10**5 > held[1]
