"""Sends batches of runs to an executor, which does all the scheduling."""

from __future__ import annotations

import hashlib
import os
import pickle
import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from . import _native

# Batches grow until one takes about this long, or has this many runs.
BATCH_SECONDS = 0.25
LARGEST_BATCH = 50_000
# How many batches are under way for each thread of the executor, and at least.
LEAD = 4
LEAST_LEAD = 16
# A recipe of up to this many bytes goes with every batch. A larger one goes only where a worker asks for it.
SMALL_RECIPE = 1 << 16
KEPT_SWEEPS = 4


class Recipe(NamedTuple):
    """All that a process needs to make a sweep's rows."""

    model: _native.Model
    settings: dict[str, Any]
    vary: list[tuple[str, Any]]
    measures: list[str]
    runs: int


_compiled: OrderedDict[str, _native.Sweep] = OrderedDict()
_compiling = threading.Lock()


def run_batch(key: str, recipe: bytes | None, version: str, first: int, end: int) -> tuple[bytes, float] | None:
    """On a worker: the lines of CSV and the seconds that they took, or None if it needs the recipe."""
    if version != _native.VERSION:
        raise _native.Error(
            f"a worker has Epicycle {_native.VERSION}, and the client {version}\n  help: install the same wheel on both"
        )
    with _compiling:
        if key not in _compiled:
            if recipe is None:
                return None
            arguments, jobs = pickle.loads(recipe)
            _compiled[key] = _native.Sweep(*Recipe(*arguments), jobs)
            if len(_compiled) > KEPT_SWEEPS:
                _compiled.popitem(last=False)
        _compiled.move_to_end(key)
        plan = _compiled[key]
    began = time.perf_counter()
    return plan.batch(first, end), time.perf_counter() - began


def collect(
    executor: Any, recipe: bytes, runs: int, collector: _native.Collector, tell: Callable[[int], object] | None
) -> None:
    """Feeds the collector the rows that it lacks, in order, with a bounded number of batches under way."""
    if hasattr(executor, "get_executor"):
        threads, executor = sum(executor.nthreads().values()), executor.get_executor(pure=False)
    else:
        threads = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
    key, lead = hashlib.sha256(recipe).hexdigest(), max(LEAD * threads, LEAST_LEAD)
    pending: deque[tuple[int, int, Future[tuple[bytes, float] | None]]] = deque()
    # The batches that carry a large recipe: one for each thread at first, and more after a worker has asked.
    first, size, carriers = collector.rows, 1, threads

    def submit(first: int, end: int, carries: bool) -> tuple[int, int, Future[tuple[bytes, float] | None]]:
        sent = recipe if carries or len(recipe) <= SMALL_RECIPE else None
        return first, end, executor.submit(run_batch, key, sent, _native.VERSION, first, end)

    try:
        while pending or first < runs:
            while first < runs and len(pending) < lead:
                # Batches shrink toward the end, so that the workers finish together.
                end = first + max(1, min(size, (runs - first) // (2 * max(threads, 1))))
                pending.append(submit(first, end, carriers > 0))
                first, carriers = end, max(carriers - 1, 0)
            start, end, future = pending[0]
            answer = future.result()
            if answer is None:
                # A worker without the recipe turns down many batches in a moment, so all of those go again at once.
                for index, (start, end, future) in enumerate(list(pending)):
                    if future.done() and future.result() is None:
                        pending[index] = submit(start, end, True)
                carriers = lead
                continue
            pending.popleft()
            collector.add(answer[0])
            if collector.rows != end:
                raise _native.Error(f"a worker sent too few rows for runs {start} to {end - 1}")
            fitting = int((end - start) * BATCH_SECONDS / max(answer[1], 1e-6))
            size = max(1, min(fitting, 2 * size, LARGEST_BATCH))
            if tell is not None:
                tell(end)
    finally:
        for _, _, future in pending:
            future.cancel()
