"""The built-in names and functions of Epicycle's expressions."""

from collections.abc import Callable

from ._signal import ATOM, OR, Signal, Value, signal

t = Signal("t", ATOM)
elapsed = Signal("elapsed", ATOM)


def select(condition: Value, then: Value, otherwise: Value) -> Signal:
    """`then` while the condition holds, and else `otherwise`."""
    return Signal(f"{signal(condition)._within(OR)} ? {signal(then)._within(OR)} : {signal(otherwise)!s}")


def _function(name: str) -> Callable[..., Signal]:
    def call(*arguments: Value) -> Signal:
        return Signal(f"{name}({', '.join(str(signal(argument)) for argument in arguments)})", ATOM)

    call.__name__ = call.__qualname__ = name
    call.__doc__ = f"The function `{name}` of model files."
    return call


sin, cos, tan = _function("sin"), _function("cos"), _function("tan")
asin, acos, atan, atan2 = _function("asin"), _function("acos"), _function("atan"), _function("atan2")
sinh, cosh, tanh = _function("sinh"), _function("cosh"), _function("tanh")
exp, ln, log10 = _function("exp"), _function("ln"), _function("log10")
sqrt, hypot, abs, sign = _function("sqrt"), _function("hypot"), _function("abs"), _function("sign")
floor, ceil, round = _function("floor"), _function("ceil"), _function("round")
min, max, clamp = _function("min"), _function("max"), _function("clamp")
sum, dot, norm = _function("sum"), _function("dot"), _function("norm")
len, locate = _function("len"), _function("locate")
present, rises = _function("present"), _function("rises")
uniform, normal, exponential = _function("uniform"), _function("normal"), _function("exponential")
