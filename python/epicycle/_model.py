"""A whole model, loaded or built."""

from __future__ import annotations

import copyreg
import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from . import _native
from ._body import Body, Table
from ._result import Result
from ._signal import Signal

# A native model pickles as its structure and the contents of its data files.
copyreg.pickle(_native.Model, lambda model: (_native.Model, (model.to_json(), model.files())))


class Model(Body):
    """A model: its top level, with components and run settings. It pickles, together with its data files."""

    def __init__(self, name: str = "") -> None:
        super().__init__(self._structure, (), name, "")
        # At least one of the two forms is there. Editing drops the native one, and with it the compiled code.
        self._table: Table | None = {"name": name}
        self._compiled: _native.Model | None = None
        self._files: list[tuple[Path, bytes]] = []

    @classmethod
    def _of(cls, native: _native.Model) -> Model:
        model = cls()
        model._table, model._compiled = None, native
        return model

    def _structure(self) -> Table:
        if self._table is None:
            self._table = json.loads(self._native().to_json())
        self._compiled = None
        return self._table

    def _native(self) -> _native.Model:
        if self._compiled is None:
            self._compiled = _native.Model(json.dumps(self._table), self._files)
        return self._compiled

    def __getstate__(self) -> tuple[str, list[tuple[Path, bytes]]]:
        return self._native().to_json(), self._native().files()

    def __setstate__(self, state: tuple[str, list[tuple[Path, bytes]]]) -> None:
        Model.__init__(self)
        self._table, self._files = json.loads(state[0]), state[1]

    def __repr__(self) -> str:
        return f"Model({(self._table or json.loads(self._native().to_json())).get('name', '')!r})"

    def component(self, name: str) -> Body:
        """The reusable body with this name, which is added if it is new. `add` makes instances of it."""
        self._edit().setdefault("component", {}).setdefault(name, {})
        return Body(self._structure, ("component", name), name, "")

    def settings(self, **settings: Any) -> None:
        """Gives the model run settings of its own, as `[run]` does in a file."""
        run = self._edit().setdefault("run", {})
        for key, value in plain_settings(settings).items():
            run[key] = {**run.get(key, {}), **dict(value)} if key == "set" else value

    def check(self) -> None:
        """Raises `Error` if the model cannot run."""
        self._native().check()

    def to_toml(self) -> str:
        """The text of the model's file."""
        return self._native().to_toml()

    def save(self, path: str | PathLike[str]) -> None:
        """Saves the model as TOML, or as JSON if that is the extension."""
        self._native().save(path)

    def run(self, stop: float | None = None, **settings: Any) -> Result:
        """Simulates the model, with the GIL released.

        The keywords are the keys of `[run]`, such as `rtol=1e-9`, `record=[x]` and `set={"k": 2}`. Only a bad model or
        setting raises `Error`. How the run ended is in `Result.status`.
        """
        return Result(self._native(), plain_settings({"stop": stop, **settings}))


def plain(value: Any) -> Any:
    """A copy of a value in Python's own types."""
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def plain_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Run settings with paths in place of signals."""
    given = {key: plain(value) for key, value in settings.items() if value is not None}
    if "record" in given:
        record = given["record"]
        given["record"] = [str(path) for path in ([record] if isinstance(record, (Signal, str)) else record)]
    if "set" in given:
        given["set"] = [(str(name), plain(value)) for name, value in dict(given["set"]).items()]
    return given


def load(path: str | PathLike[str]) -> Model:
    """Loads a model file, TOML or JSON."""
    return Model._of(_native.Model.load(path))


def from_toml(text: str) -> Model:
    """Reads a model from TOML. The files that it names are relative to the working directory."""
    return Model._of(_native.Model.from_toml(text))
