"""What a run gives back."""

from __future__ import annotations

import html
import json
from collections.abc import Iterator
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._signal import Signal

if TYPE_CHECKING:
    import pandas as pd


def array(is_boolean: bool, cells: bytearray | list[Any]) -> NDArray[Any]:
    """A column from the native part. Booleans stay 1, 0 and NaN if some have no value."""
    if isinstance(cells, list):
        kinds = set(map(type, cells))
        return np.array(cells) if kinds in ({float}, {bool}) else np.fromiter(cells, dtype=object, count=len(cells))
    numbers = np.frombuffer(cells, dtype=np.float64)
    return numbers.astype(bool) if is_boolean and not np.isnan(numbers).any() else numbers


def save_text(text: str, path: str | PathLike[str] | None) -> str:
    if path is not None:
        Path(path).write_bytes(text.encode())
    return text


def inline(page: str) -> str:
    """A page for a notebook, in a frame so that neither's styles and scripts reach the other."""
    style = "width: 100%; height: 720px; border: 0; resize: vertical"
    return f'<iframe sandbox="allow-scripts allow-downloads" style="{style}" srcdoc="{html.escape(page)}"></iframe>'


class Columns:
    """NumPy arrays of one length, by name."""

    _columns: dict[str, NDArray[Any]]

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return list(self._columns)

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __getitem__(self, name: Signal | str) -> NDArray[Any]:
        """A column. The name of a vector gives its elements side by side, and that of a matrix gives them row by row."""
        name = str(name)
        if name in self._columns:
            return self._columns[name]
        elements = [column for key, column in self._columns.items() if key.startswith(f"{name}[")]
        if elements:
            return np.stack(elements, axis=1)
        near = get_close_matches(name, self._columns, 1)
        raise KeyError(f"no column `{name}`; " + (f"did you mean `{near[0]}`?" if near else "add it to `record`"))

    def frame(self) -> pd.DataFrame:
        """The columns as a pandas frame, in the order of the CSV file."""
        import pandas as pd

        return pd.DataFrame(self._columns)


class Event(NamedTuple):
    """A row of the event log."""

    t: float
    n: int
    kind: str
    name: str
    source: str | None
    to: str | None
    value: Any


class Result(Columns):
    """One run: its outcome, events and trace. A notebook shows it as the report."""

    def __init__(self, model: _native.Model, settings: dict[str, Any]) -> None:
        self._model, self._settings = model, settings
        raw = model.run(settings)
        self._ending: str = raw["ending"]
        self.status: str = raw["status"]
        """`finished`, `blocked`, `zeno` or `failed`."""
        self.time: float = raw["time"]
        """When the run ended."""
        self.message: str = raw["message"]
        """Why it ended, in words."""
        self.warnings: list[str] = raw["warnings"]
        """Where the run has fallen short of its guarantees, if anywhere."""
        self.final: dict[str, Any] = dict(raw["final"])
        """The last value of each recorded signal."""
        self.modes: dict[str, str] = dict(raw["modes"])
        """The last mode of each active machine, by its path. That of the top level is empty."""
        self.stats: dict[str, Any] = json.loads(raw["stats"])
        """The counts of steps, evaluations and transitions."""
        self.events: list[Event] = [Event(*event) for event in raw["events"]]
        """The transitions, the top level's events and the slides, in order."""
        t, n, *signals = [(name, array(is_boolean, cells)) for name, is_boolean, cells in raw["trace"]]
        self.t: NDArray[np.float64] = t[1]
        """The time of each row. A jump has a row on each side."""
        self.n: NDArray[np.int64] = n[1].astype(np.int64)
        """The microstep of each row."""
        # A signal named `t` or `n` keeps its name, and the time or microstep gives way.
        own = dict(signals)
        times = {f"({name})" if name in own else name: column for name, column in (("t", self.t), ("n", self.n))}
        self._columns = {**times, **own}

    def times_of(self, name: str) -> NDArray[np.float64]:
        """The times of the transition, or of the top-level event, with this path."""
        return np.array([event.t for event in self.events if event.name == name], dtype=np.float64)

    def report(self, path: str | PathLike[str] | None = None) -> str:
        """The report as one HTML page, which is saved if a path is given. The run is repeated to make it."""
        return save_text(self._model.report(self._settings, self._ending, False), path)

    def plot(self, path: str | PathLike[str] | None = None) -> str:
        """The plots as SVG, which is saved if a path is given. The run is repeated to make it."""
        return save_text(self._model.report(self._settings, self._ending, True), path)

    def __repr__(self) -> str:
        return f"<Result {self.status}: {self.message}>"

    def _repr_html_(self) -> str:
        return inline(self.report())
