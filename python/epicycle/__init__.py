"""Modelling and simulation of hybrid systems: actors, continuous time and state machines.

`load` a model or build a `Model`, then `Model.run` it once or `sweep` it many times.
"""

from . import math
from ._body import Actor, Body
from ._model import Model, from_toml, load
from ._native import VERSION as __version__
from ._native import Error
from ._result import Event, Result
from ._signal import Signal
from ._sweep import SweepResult, sweep

__all__ = [
    "Actor",
    "Body",
    "Error",
    "Event",
    "Model",
    "Result",
    "Signal",
    "SweepResult",
    "__version__",
    "from_toml",
    "load",
    "math",
    "sweep",
]
