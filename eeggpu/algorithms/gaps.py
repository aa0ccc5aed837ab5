"""Bridging the few samples that a wireless link loses, so that they do not cut a recording up."""

from collections.abc import Sequence

import numpy as np

from eeggpu.algorithms.continuous import join_edges, suspect_rows
from eeggpu.backend.arrays import Array, namespace_of, put_rows, to_host, upload, upload_index


def bridged(x: Array, longest: int, joins: Sequence[int] = ()) -> tuple[Array, np.ndarray]:
    """Fill each gap of up to `longest` samples in (n_rows, n_times) by a straight line.

    One at an end or a boundary is held at its one neighbour. Returns the rows, which are `x`
    itself if there is no such gap, and the samples that were filled in each.
    """
    xp = namespace_of(x)
    n_rows, n_times = x.shape
    suspect = np.flatnonzero(suspect_rows(x))
    if not len(suspect):
        return x, np.zeros(n_rows, int)
    lost = ~to_host(xp.isfinite(xp.take(x, upload_index(suspect, x), axis=0)))
    is_edge = np.isin(np.arange(n_times + 1), join_edges(joins, n_times))
    row, start = np.nonzero(lost & (is_edge[:-1] | ~np.roll(lost, 1, axis=1)))
    stop = np.nonzero(lost & (is_edge[1:] | ~np.roll(lost, -1, axis=1)))[1] + 1
    short = (stop - start <= longest) & ~(is_edge[start] & is_edge[stop])
    row, start, stop = suspect[row[short]], start[short], stop[short]
    if not len(row):
        return x, np.zeros(n_rows, int)
    before = np.where(is_edge[start], stop, start - 1)
    after = np.where(is_edge[stop], start - 1, stop)

    gap = np.repeat(np.arange(len(row)), stop - start)  # of each lost sample
    inside = np.arange(len(gap)) - np.searchsorted(gap, gap)
    share = upload((inside + 1) / (stop - start + 1)[gap], x, x.dtype)
    flat = xp.reshape(xp.asarray(x, copy=True), (-1,))
    left, right = (
        xp.take(flat, upload_index((row * n_times + at)[gap], x)) for at in (before, after)
    )
    put_rows(
        flat, upload_index((row * n_times + start)[gap] + inside, x), left + share * (right - left)
    )
    return xp.reshape(flat, x.shape), np.bincount(row[gap], minlength=n_rows)
