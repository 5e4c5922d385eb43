"""Many runs of one model."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native, _remote
from ._model import Model, plain, plain_settings
from ._result import Columns, Result, array, inline, save_text

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from distributed import Client


class SweepResult(Columns):
    """The rows of a sweep. It prints as the summary, and a notebook shows it as the report."""

    def __init__(self, recipe: _remote.Recipe, collector: _native.Collector) -> None:
        columns, self._summary, self._page = collector.finish()
        self._recipe = recipe
        self._columns = {"run": np.arange(collector.rows)}
        self._columns.update((name, array(is_boolean, cells)) for name, is_boolean, cells in columns)
        self._columns["seed"] = self._columns["seed"].astype(np.int64)

    def __len__(self) -> int:
        return len(self._columns["run"])

    def replay(self, run: int) -> Result:
        """One of the runs again, with its trace and message. Raises `Error` if the model refused its values."""
        if not 0 <= run < len(self):
            raise IndexError(f"the runs are numbered from 0 to {len(self) - 1}")
        model, settings = self._recipe.model, self._recipe.settings
        seed, values = _native.Sweep(*self._recipe, 1).settings(run)
        return Result(model, {**settings, "seed": seed, "set": [*settings.get("set", []), *values]})

    def report(self, path: str | PathLike[str] | None = None) -> str:
        """The report as one HTML page, which is saved if a path is given."""
        return save_text(self._page, path)

    def __repr__(self) -> str:
        return self._summary

    def _repr_html_(self) -> str:
        return inline(self._page)


def sweep(
    model: Model,
    vary: Mapping[Any, str | Iterable[Any]] | None = None,
    *,
    runs: int = 1,
    measures: Mapping[str, str] | Iterable[str] = (),
    jobs: int | None = None,
    executor: Executor | Client | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], object] | None = None,
    **settings: Any,
) -> SweepResult:
    """Runs a model at each point of a grid, `runs` times over with fresh draws.

    Args:
        vary: For each name or signal, its values, or a string as `--vary` takes it: `"0.5:0.9:5"`, `"normal(0, 1)"`.
        measures: Such as `["count(bounce)"]`, or with names, `{"peak": "max(abs(x))"}`.
        jobs: The number of threads: by default one for each core, or with an executor one for each batch.
        executor: Any `concurrent.futures` executor or a Dask client. The rows are the same as without one.
        out: A CSV file that gets the rows as they come. A sweep that was cut short resumes from it.
        overwrite: Whether to start `out` afresh, whatever it holds.
        progress: Called now and then with the number of rows so far, and of all rows.
        settings: The keys of `[run]`, as for `Model.run`.
    """
    if runs < 0 or (jobs or 0) < 0:
        raise _native.Error("`runs` and `jobs` cannot be negative")
    if isinstance(measures, Mapping):
        measures = [f"{name} = {measure}" for name, measure in measures.items()]
    varied = [(str(name), _values(name, values)) for name, values in (vary or {}).items()]
    listed = [measures] if isinstance(measures, str) else list(measures)
    recipe = _remote.Recipe(model._native(), plain_settings(settings), varied, listed, runs)
    plan = _native.Sweep(*recipe, jobs or 0)
    tell = None if progress is None else partial(_tell, progress, plan.runs)
    collector = _native.Collector(plan, out, overwrite)
    try:
        if executor is None:
            collector.run(tell)
        else:
            _remote.collect(executor, pickle.dumps((recipe, jobs or 1)), plan.runs, collector, tell)
    finally:
        collector.close()
    return SweepResult(recipe, collector)


def _tell(progress: Callable[[int, int], object], total: int, rows: int) -> None:
    progress(rows, total)


def _values(name: object, values: str | Iterable[Any]) -> str | list[Any]:
    if not isinstance(values, Iterable):
        raise _native.Error(f"cannot vary `{name}` over {values!r}\n  help: give a list, or a string such as '0:1:5'")
    return values if isinstance(values, str) else [plain(value) for value in values]
