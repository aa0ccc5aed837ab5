"""A stand-in for CuPy whose streams run late, so that a missing wait gives wrong numbers."""

from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np


class Stream:
    def __init__(self, non_blocking=False):
        self.queue, self.done = [], 0

    def run_to(self, end):
        while self.done < end:
            self.done += 1
            self.queue[self.done - 1]()

    def record(self):
        end = len(self.queue)
        return SimpleNamespace(synchronize=lambda: self.run_to(end))

    def wait_event(self, event):
        self.queue.append(event.synchronize)

    def synchronize(self):
        self.run_to(len(self.queue))


class FakeCupy:
    def __init__(self, count=1, free=10**10, broken=False):
        fake = self
        self.log, self.entered, self.stream, self.streams = [], [], Stream(), []
        self.plan_limit, self.pool_limit = -1, 0

        class DeviceArray(np.ndarray):
            def set(self, host, stream):
                fake.log.append("up")
                assert fake.is_pinned(host)
                stream.queue.append(lambda: np.copyto(self, host))

            def get(self, stream, out, blocking):
                fake.log.append("down")
                assert fake.is_pinned(out)
                assert not blocking
                stream.queue.append(lambda: np.copyto(out, self))

        @contextmanager
        def device(index):
            self.entered.append(index)
            yield

        def new_stream(non_blocking):
            self.streams.append(Stream())
            return self.streams[-1]

        def pinned(size):
            self._pinned.append(np.full(size, 255, np.uint8))  # NaN until a copy lands
            return self._pinned[-1]

        def eye(size):
            if broken:
                raise OSError("libcublas.so.12: cannot open shared object file")
            return np.eye(size)

        self._pinned, self.eye, self.linalg = [], eye, np.linalg
        self.asarray = self.asnumpy = np.array
        self.empty = lambda shape, dtype: np.full(shape, np.nan, dtype).view(DeviceArray)
        self.ascontiguousarray = lambda x: np.ascontiguousarray(x).view(DeviceArray)
        runtime = SimpleNamespace(
            getDeviceCount=lambda: count,
            getDeviceProperties=lambda index: {"name": b"Test GPU"},
            memGetInfo=lambda: (free, 2 * free),
        )
        self.cuda = SimpleNamespace(
            runtime=runtime,
            Device=device,
            Stream=new_stream,
            get_current_stream=lambda: self.stream,
            alloc_pinned_memory=pinned,
        )
        plans = SimpleNamespace(
            get_memsize=lambda: self.plan_limit,
            set_memsize=lambda size: setattr(self, "plan_limit", size),
            clear=lambda: self.log.append("plans cleared"),
        )
        self.fft = SimpleNamespace(
            rfft=np.fft.rfft, config=SimpleNamespace(get_plan_cache=lambda: plans)
        )
        self.get_default_memory_pool = lambda: SimpleNamespace(
            free_bytes=lambda: 100,
            used_bytes=lambda: 300,
            get_limit=lambda: self.pool_limit,
            free_all_blocks=lambda: self.log.append("blocks freed"),
        )

    def is_pinned(self, host):
        return any(np.shares_memory(host, block) for block in self._pinned)
