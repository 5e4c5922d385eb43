"""Builds the tables of a model file. The native part checks them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ._native import Error
from ._signal import ATOM, Signal, Value, entry, signal

Table = dict[str, Any]


class Actor:
    """An instance in a body. Its attributes are its ports and parameters, as in `plant.y`."""

    def __init__(self, path: str) -> None:
        self._path = path

    def __getattr__(self, name: str) -> Signal:
        if name.startswith("_"):
            raise AttributeError(name)
        return Signal(f"{self._path}.{name}", ATOM)

    def __repr__(self) -> str:
        return f"Actor({self._path!r})"


class Body:
    """A model's top level, a component, a mode or a region. The methods match the keys of a model file.

    Wherever a value is expected, a string is an expression.
    """

    def __init__(self, edit: Callable[[], Table], keys: tuple[str, ...], name: str, path: str) -> None:
        self._edit_model, self._keys, self._name, self._path = edit, keys, name, path

    def _edit(self) -> Table:
        table = self._edit_model()
        for key in self._keys:
            table = table.setdefault(key, {})
        return table

    def _relative(self, name: Signal | str) -> str:
        return str(name).removeprefix(self._path)

    def _put(self, key: str, name: str, value: object) -> Signal:
        table = self._edit().setdefault(key, {})
        if name in table:
            raise Error(f"`{name}` is given twice\n  help: remove one")
        table[name] = value
        return Signal(self._path + name, ATOM)

    def _append(self, key: str, item: object) -> None:
        table = self._edit()
        earlier = table.get(key, [])
        table[key] = earlier if isinstance(earlier, list) else [earlier]
        table[key].append(item)

    def _inner(self, key: str, name: str) -> Body:
        self._edit().setdefault(key, {}).setdefault(name, {})
        return Body(self._edit_model, (*self._keys, key, name), name, f"{self._path}{name}.")

    def param(self, name: str, value: Value) -> Signal:
        """Declares a constant."""
        return self._put("params", name, entry(value))

    def state(self, name: str, initial: Value) -> Signal:
        """Declares a variable with its initial value."""
        return self._put("state", name, entry(initial))

    def let(self, name: Signal | str, value: Value) -> Signal:
        """Defines a signal, or an output that was declared without a value."""
        return self._put("let", self._relative(name), entry(value))

    def guess(self, signal: Signal | str, value: Value) -> None:
        """Gives a signal in an algebraic loop the value from which its first solution is looked for."""
        self._put("guess", self._relative(signal), entry(value))

    def der(self, state: Signal | str, rate: Value) -> None:
        """Gives the time derivative of a state of this body or an enclosing one."""
        self._put("der", self._relative(state), entry(rate))

    def invariant(self, condition: Value) -> None:
        """Adds a condition that must hold while the body is active."""
        self._append("invariant", entry(condition))

    def require(self, condition: Value, remedy: str = "") -> None:
        """Demands a condition of the parameters."""
        self._append("require", {str(signal(condition)): remedy})

    def input(self, declaration: str) -> Signal:
        """Declares an input: `"u"`, `"u: real[3]"` or `"tick: event"`."""
        self._append("inputs", declaration)
        return Signal(declaration.partition(":")[0].strip(), ATOM)

    def output(self, declaration: str, value: Value | None = None) -> Signal:
        """Declares an output, and defines it if a value is given."""
        self._append("outputs", declaration)
        name = declaration.partition(":")[0].strip()
        return Signal(name, ATOM) if value is None or str(value) == name else self.let(name, value)

    def add(self, name: str, type: str | Body, /, **parameters: Value) -> Actor:
        """Adds a library actor or a component."""
        arguments = {key: entry(value) for key, value in parameters.items()}
        return Actor(str(self._put("actors", name, {"type": _name_of(type), **arguments})))

    def connect(self, source: Signal | str, *destinations: Signal | str) -> None:
        """Wires a port, a state or a signal to ports."""
        self._append("connect", f"{self._relative(source)} -> {', '.join(map(self._relative, destinations))}")

    def director(self, type: str, /, **parameters: Value) -> None:
        """Gives the body a director, as in `director("sdf", period=0.1)`."""
        self._edit()["director"] = {"type": type, **{key: entry(value) for key, value in parameters.items()}}

    def mode(self, name: str, *, initial: bool = False, final: bool = False) -> Body:
        """The mode with this name, which is added if it is new. The first one is initial unless another says so."""
        mode = self._inner("mode", name)
        if initial:
            self._edit()["initial"] = name
        if final:
            mode._edit()["final"] = True
        return mode

    def region(self, name: str) -> Body:
        """The region with this name, which is added if it is new."""
        return self._inner("region", name)

    def on_entry(self, state: Signal | str, value: Value) -> None:
        """Adds an assignment to the entry of this mode."""
        self._put("on_entry", self._relative(state), entry(value))

    def on_exit(self, state: Signal | str, value: Value) -> None:
        """Adds an assignment to the exit from this mode."""
        self._put("on_exit", self._relative(state), entry(value))

    def transition(
        self,
        source: Body | str | Sequence[Body | str] | None = None,
        to: Body | str | None = None,
        *,
        set: Mapping[Any, Value] | None = None,
        emit: Signal | str | Mapping[Any, Value] | None = None,
        **keys: Value,
    ) -> None:
        """Adds a transition, with a lower priority than those before it.

        `source` is a model file's `from`. Other keywords are its other keys, such as `guard`, `on`, `name` and `rate`.
        """
        table: Table = {key: entry(value) for key, value in keys.items()}
        if source is not None:
            table["from"] = [_name_of(mode) for mode in ([source] if isinstance(source, (Body, str)) else source)]
        if to is not None:
            table["to"] = _name_of(to)
        for key, values in (("set", set), ("emit", emit)):
            if isinstance(values, Mapping):
                table[key] = {self._relative(name): entry(value) for name, value in values.items()}
            elif values is not None:
                table[key] = str(values)
        self._append("transition", table)


def _name_of(body: Body | str) -> str:
    return body._name if isinstance(body, Body) else body
