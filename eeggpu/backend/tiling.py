"""The one tiler: cache-sized tiles on threads for NumPy, budget-sized tiles elsewhere."""

import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from operator import add
from typing import Any, Generic, TypeVar

import numpy as np

from eeggpu._errors import DeviceMemoryError
from eeggpu.backend import cuda
from eeggpu.backend.arrays import Array
from eeggpu.backend.blas import single_threaded_blas
from eeggpu.backend.quotas import usable_cores

T = TypeVar("T")

DEFAULT_BUDGET = 2**30
# Scratch per CPU tile. Larger tiles miss the last cache. Smaller ones are no quicker on one
# thread, and on several they spend their time handing the interpreter lock back and forth.
CACHE_BYTES = 16 * 2**20
# A kernel of hundreds of calls gains more by sharing them among rows than it loses in the cache.
MANY_CALLS_BYTES = 64 * 2**20
WORTH_A_THREAD = 2**21
SMALLEST_RETRY = 2**16

_memory: ContextVar[int | None] = ContextVar("memory", default=None)
_threads: ContextVar[int | None] = ContextVar("threads", default=None)


def parse_size(size: int | str) -> int:
    """Turn a number of bytes, or text such as ``"1.5GB"`` or ``"512MiB"``, into bytes."""
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?\s*", str(size).lower())
    if match:
        number, prefix, binary = match.groups()
        count = int(float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " "))
        if count > 0:
            return count
    raise ValueError(f"memory={size!r} is not a size; give bytes, or text such as '2GB'")


@contextmanager
def limits(*, memory: int | str | None = None, threads: int | None = None) -> Iterator[None]:
    """Bound the scratch memory and the CPU threads of the calls inside a ``with`` block.

    Parameters
    ----------
    memory : int or str, optional
        Bytes of scratch beyond input and output, or text such as ``"500MB"``. The default is
        1 GiB, and on a GPU at most half of the free memory.
    threads : int, optional
        Threads for NumPy arrays. The default is every core that the process may use.
    """
    if threads is not None and (not isinstance(threads, int) or threads < 1):
        raise ValueError(f"threads={threads!r} must be a whole number of at least 1")
    memory_token = _memory.set(_memory.get() if memory is None else parse_size(memory))
    threads_token = _threads.set(threads or _threads.get())
    try:
        yield
    finally:
        _threads.reset(threads_token)
        _memory.reset(memory_token)


def thread_count() -> int:
    """Return the number of threads that CPU tiles run on."""
    return _threads.get() or usable_cores()


def prefers_small_pieces(like: Array) -> bool:
    """Tell whether a device gains more by its cache than it loses by many calls, as a CPU does."""
    return isinstance(like, np.ndarray)


def scratch_budget(like: Array) -> int:
    """Return the bytes of scratch that a call on `like` may hold."""
    asked = _memory.get()
    if cuda.is_device_array(like):
        available = cuda.bytes_to_try() // 2
        return min(asked or DEFAULT_BUDGET, available)
    return asked or DEFAULT_BUDGET


@dataclass(frozen=True)
class Recomputed(Generic[T]):
    """A map over pieces that can be read many times, and keeps nothing."""

    compute: Callable[[Any], T]
    pieces: Iterable[Any]

    def __iter__(self) -> Iterator[T]:
        return map(self.compute, self.pieces)


@dataclass(frozen=True)
class Tile:
    """Some rows, and how many samples of each a kernel may hold at once."""

    rows: slice
    span: int
    whole: bool
    roomy: bool = False  # the budget holds whole rows, though the cache does not

    @property
    def keeps(self) -> bool:
        """Whether scratch for whole rows may be held."""
        return self.whole or self.roomy

    def pieces(self, count: int, unit: int = 1, least: int = 1) -> list[slice]:
        """Cut `count` items of `unit` samples each into runs that fit, of `least` or more."""
        size = max(count if self.whole else self.span // unit, least, 1)
        return [slice(first, min(first + size, count)) for first in range(0, count, size)]

    def blocks(self, n_times: int, length: int) -> list[tuple[slice, int]]:
        """Cut a row into runs of whole blocks, each with its block length; the last is ragged."""
        runs = [
            (slice(run.start * length, run.stop * length), length)
            for run in self.pieces(n_times // length, length)
        ]
        ragged = n_times % length
        return [*runs, (slice(n_times - ragged, n_times), ragged)] if ragged else runs

    def sweep(self, compute: Callable[[Any], T], pieces: Iterable[Any]) -> Iterable[T]:
        """Map over pieces, to be read many times: kept if whole rows fit, else recomputed."""
        return list(map(compute, pieces)) if self.keeps else Recomputed(compute, pieces)


def runs_of(count: int, most: int) -> Iterator[slice]:
    """Cut `count` items into runs of nearly one size, which is at most `most` and at least 1."""
    size = math.ceil(count / math.ceil(count / max(most, 1))) if count else 1
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def block_length(n_times: int, target: int) -> int:
    """Return a block length near `target`, one that divides `n_times` if there is one."""
    if n_times <= target:
        return n_times
    near = sorted(range(target * 3 // 4, target * 3 // 2), key=lambda size: abs(size - target))
    return next((size for size in near if n_times % size == 0), target)


def run_tiles(
    kernel: Callable[[Tile], None],
    like: Array,
    shape: tuple[int, int],
    *,
    per_sample: float,
    per_row: float = 0,
    many_calls: bool = False,
    in_sets_of: int = 1,
) -> None:
    """Call `kernel` on tiles that together cover `shape`, which is ``(n_rows, n_times)``.

    The kernel states its scratch in bytes per sample and per row. It writes its own rows of
    the results, and may be called on them again after running out of memory. A CPU's tiles hold
    rows `in_sets_of` so many, where the budget allows.
    """
    n_rows, n_times = shape
    if n_rows == 0:
        return
    row_bytes = max(per_sample * n_times + per_row, 1)

    def tile_at(first: int, share: float, most_rows: int) -> Tile:
        if row_bytes > share and per_sample:
            span = int(max(share - per_row, share / 4) / per_sample)
            return Tile(slice(first, first + 1), span, whole=False, roomy=row_bytes <= budget)
        count = min(max(int(share // row_bytes), 1), most_rows, n_rows - first)
        return Tile(slice(first, first + count), n_times, whole=True)

    budget = scratch_budget(like)
    first = 0
    if isinstance(like, np.ndarray):
        # Tiles do not depend on the number of threads, so that results do not either.
        share = min(budget, (MANY_CALLS_BYTES if many_calls else CACHE_BYTES) + per_row)
        count = math.ceil(n_rows / max(share // row_bytes, 1))
        count += count % 2 * (n_rows * row_bytes > 2 * WORTH_A_THREAD)  # none finishes alone
        tiles = []
        most_rows = math.ceil(n_rows / count)
        if per_sample == 0 and 2 * in_sets_of * row_bytes <= budget:
            most_rows = max(round(most_rows / in_sets_of), 1) * in_sets_of
            share = min(budget, (most_rows + 0.5) * row_bytes)
        while first < n_rows:
            tiles.append(tile_at(first, share, most_rows))
            first = tiles[-1].rows.stop
        held = row_bytes * (tiles[0].rows.stop - tiles[0].rows.start) if tiles[0].keeps else share
        _run_on_threads(kernel, tiles, min(thread_count(), len(tiles), max(int(budget // held), 1)))
        return
    while first < n_rows:
        tile = tile_at(first, budget, n_rows)
        error = _attempt(kernel, tile)
        if error is None:
            first = tile.rows.stop
            continue
        budget = int(min(budget, row_bytes * (tile.rows.stop - first))) // 2
        if budget < SMALLEST_RETRY:
            raise too_small(error, per_row + per_sample * min(tile.span, n_times), like)
        if cuda.is_device_array(like):
            cuda.release_memory()


def sum_of_tiles(
    term: Callable[[slice], Array], like: Array, count: int, per_item: float, piece: int
) -> Array:
    """Add up ``term(run)`` over runs of `count` items, in an order that no thread count changes.

    On a CPU a run has `piece` items, so that it stays in the cache. Elsewhere it fills the budget.
    """
    size = piece if prefers_small_pieces(like) else count
    totals: dict[int, Array] = {}

    def kernel(tile: Tile) -> None:
        first, stop = tile.rows.start, tile.rows.stop
        total = term(slice(first, min(first + size, stop)))
        for start in range(first + size, stop, size):
            total += term(slice(start, min(start + size, stop)))
        totals[first] = total

    run_tiles(kernel, like, (count, 1), per_sample=0, per_row=per_item)
    return reduce(add, (totals[first] for first in sorted(totals)))


def _attempt(kernel: Callable[[Tile], None], tile: Tile) -> MemoryError | None:
    try:
        kernel(tile)
    except (MemoryError, RuntimeError) as error:
        # Smaller tiles round differently, so a worker that shares its GPU waits for room instead.
        if not cuda.is_out_of_memory(error) or cuda.is_sharing():
            raise
        return MemoryError(str(error))  # its traceback would keep the tile's arrays alive
    return None


def too_small(error: MemoryError, scratch: float, like: Array) -> MemoryError:
    """Return the error for a device that cannot hold the smallest tile."""
    if not cuda.is_device_array(like):
        return error
    cuda.release_memory()
    free = cuda.free_bytes()
    return DeviceMemoryError(f"cuda:{like.device.id}", max(scratch, 2 * free), free)


def _run_on_threads(kernel: Callable[[Tile], None], tiles: list[Tile], threads: int) -> None:
    with single_threaded_blas():
        on_threads(kernel, tiles, threads)


def on_threads(work: Callable[[T], Any], items: Iterable[T], threads: int | None = None) -> None:
    """Call `work` on each item, on as many threads as the limits allow."""
    _keep_scratch_mapped()
    waiting = list(items)[::-1]
    threads = min(threads or thread_count(), len(waiting))

    def drain() -> None:
        try:
            while waiting:
                try:
                    item = waiting.pop()
                except IndexError:  # another thread took the last
                    return
                work(item)
        finally:
            waiting.clear()  # an error or Ctrl-C does not wait for the remaining items

    def drain_alone() -> None:
        _threads.set(1)  # work that spreads again stays on its thread
        drain()

    if threads <= 1:
        drain()
        return
    pool = _helpers(os.getpid(), max(threads, thread_count()) - 1)
    helpers = [pool.submit(copy_context().run, drain_alone) for _ in range(threads - 1)]
    try:
        copy_context().run(drain_alone)
    finally:
        begun = [helper for helper in helpers if not helper.cancel()]
        wait(begun)
    for helper in begun:
        helper.result()


@lru_cache(maxsize=4)
def _helpers(process: int, count: int) -> ThreadPoolExecutor:
    """Return threads that stay, as starting one takes as long as a small tile. A fork has none."""
    return ThreadPoolExecutor(count, "eeggpu")


@cache
def _keep_scratch_mapped() -> None:
    """Free one large block, which makes glibc keep blocks up to that size for reuse.

    Otherwise it unmaps each tile's scratch, and page faults take as long as the arithmetic.
    """
    np.empty(30 * 2**20, np.uint8)
