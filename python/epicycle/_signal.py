"""Expressions, built with Python's operators and kept as the text of a model file."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import isfinite, isnan
from numbers import Real
from typing import Any, NoReturn, TypeAlias

import numpy as np

from ._native import Error

# How tightly the outermost operation of an expression binds.
CHOICE, OR, AND, COMPARISON, SUM, PRODUCT, PREFIX, POWER, ATOM = range(9)

Value: TypeAlias = "Signal | float | str | Sequence[Any] | np.ndarray[Any, Any] | np.generic"


def _infix(symbol: str, level: int, *, swapped: bool = False) -> Callable[[Signal, Value], Signal]:
    def method(self: Signal, other: Value) -> Signal:
        left, right = (signal(other), self) if swapped else (self, signal(other))
        # Powers and comparisons do not group to the left as the others do.
        left_level = level + 1 if level in (POWER, COMPARISON) else level
        return Signal(f"{left._within(left_level)} {symbol} {right._within(level + 1)}", level)

    return method


class Signal:
    """An expression over a model's parameters, states and signals. `&`, `|` and `~` stand for and, or and not."""

    # NumPy then leaves `array * signal` to this class.
    __array_ufunc__ = None

    def __init__(self, text: str, level: int = CHOICE) -> None:
        self._text, self._level = text, level

    def _within(self, level: int) -> str:
        return self._text if self._level >= level else f"({self._text})"

    def __str__(self) -> str:
        return self._text

    def __format__(self, spec: str) -> str:
        # It may land next to any operator.
        return format(self._within(ATOM), spec)

    def __repr__(self) -> str:
        return f"Signal({self._text!r})"

    def __hash__(self) -> int:
        return id(self)

    def __bool__(self) -> NoReturn:
        raise TypeError(
            f"`{self}` has no truth value until the model runs: "
            "write (a < x) & (x < b), | and ~, and epicycle.math's select, min and max"
        )

    def __iter__(self) -> NoReturn:
        raise TypeError(f"`{self}` cannot be iterated over: index it, or use epicycle.math.sum")

    def __getitem__(self, index: Value | tuple[Value, Value]) -> Signal:
        indices = index if isinstance(index, tuple) else (index,)
        return Signal(self._within(ATOM) + "".join(f"[{signal(each)!s}]" for each in indices), ATOM)

    def __neg__(self) -> Signal:
        return Signal(f"-{self._within(POWER)}", PREFIX)

    def __pos__(self) -> Signal:
        return self

    def __invert__(self) -> Signal:
        return Signal(f"(!{self._within(ATOM)})", ATOM)

    def __abs__(self) -> Signal:
        return Signal(f"abs({self._text})", ATOM)

    def __eq__(self, other: Value) -> Signal:  # type: ignore[override]
        return _infix("==", COMPARISON)(self, other)

    def __ne__(self, other: Value) -> Signal:  # type: ignore[override]
        return _infix("!=", COMPARISON)(self, other)

    __add__, __radd__ = _infix("+", SUM), _infix("+", SUM, swapped=True)
    __sub__, __rsub__ = _infix("-", SUM), _infix("-", SUM, swapped=True)
    __mul__, __rmul__ = _infix("*", PRODUCT), _infix("*", PRODUCT, swapped=True)
    __matmul__, __rmatmul__ = _infix("*", PRODUCT), _infix("*", PRODUCT, swapped=True)
    __truediv__, __rtruediv__ = _infix("/", PRODUCT), _infix("/", PRODUCT, swapped=True)
    __mod__, __rmod__ = _infix("%", PRODUCT), _infix("%", PRODUCT, swapped=True)
    __pow__, __rpow__ = _infix("^", POWER), _infix("^", POWER, swapped=True)
    __and__, __rand__ = _infix("&&", AND), _infix("&&", AND, swapped=True)
    __or__, __ror__ = _infix("||", OR), _infix("||", OR, swapped=True)
    __lt__, __le__ = _infix("<", COMPARISON), _infix("<=", COMPARISON)
    __gt__, __ge__ = _infix(">", COMPARISON), _infix(">=", COMPARISON)


def entry(value: Value) -> Any:
    """A value as a model file holds it: a number, a boolean, a string or an array of those."""
    if isinstance(value, (np.ndarray, np.generic)):
        return entry(value.tolist())
    if isinstance(value, (Signal, str)):
        return str(value)
    if isinstance(value, bool):
        return value
    if isinstance(value, Real):
        if isnan(value):
            raise Error("NaN cannot stand in a model\n  help: give a number")
        return float(value) if isfinite(value) else str(float(value))
    if isinstance(value, Sequence):
        return [entry(item) for item in value]
    raise TypeError(f"{value!r} cannot stand in a model: give a signal, a number, an array or an expression as text")


def signal(value: Value) -> Signal:
    """A value as a signal. A string is an expression."""
    if isinstance(value, Signal):
        return value
    plain = entry(value)
    if isinstance(plain, list):
        return Signal(f"[{', '.join(str(signal(item)) for item in plain)}]", ATOM)
    if isinstance(plain, str):
        return Signal(plain, ATOM if plain.isidentifier() else CHOICE)
    text = repr(plain).lower().removesuffix(".0")
    return Signal(text, PREFIX if text.startswith("-") else ATOM)
