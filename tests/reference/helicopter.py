"""Prints the figures in tests/helicopter.rs, from SciPy alone: `python3 tests/reference/helicopter.py`.

Each leg of a flight is one call of DOP853 at a tolerance of 1e-12. Vectors in the plane are complex numbers, x + iz.
"""

import cmath
import math
from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp  # type: ignore[import-untyped]

G, IY, HM, MM, BELIEVED_MASS = 9.8, 0.271256, 0.2943, 25.23, 4.9
PX, PZ, VX, VZ = range(4)

State = list[float]
# Which derivative of a position to hold, and at what value.
Hold = tuple[int, float]


def regulate(hold: Hold, chain: list[float]) -> float:
    order, target = hold
    gains = np.polymul([1, 2.8, 4], np.poly([-5] * (3 - order)))[:0:-1]
    return float(gains[0] * target - gains @ chain[order:])


def field(y: State, mass: float, hold_x: Hold, hold_z: Hold) -> State:
    px, pz, vx, vz, pitch, w, thrust, t1, t2, tilt = y
    shaft = -1j * cmath.exp(1j * pitch)
    accel = 1j * G + thrust * shaft * cmath.exp(-1j * tilt) / mass
    dw = (MM * tilt + HM * thrust * math.sin(tilt)) / IY
    # Derivatives of thrust * shaft, by Leibniz's rule, each divided by shaft.
    first = t1 + 1j * w * thrust
    second = t2 + 2j * w * t1 + (1j * dw - w**2) * thrust
    third = 3j * w * t2 + 3 * (1j * dw - w**2) * t1 - (3 * w * dw + 1j * w**3) * thrust
    third += 1j * thrust * HM * t1 * math.sin(tilt) / IY
    chain = [complex(px, pz), complex(vx, vz), accel, first * shaft / BELIEVED_MASS, second * shaft / BELIEVED_MASS]
    wanted = complex(regulate(hold_x, [c.real for c in chain]), regulate(hold_z, [c.imag for c in chain]))
    missing = BELIEVED_MASS * wanted / shaft - third
    tilt_rate = missing.imag * IY / (thrust * (MM + HM * thrust * math.cos(tilt)))
    return [vx, vz, accel.real, accel.imag, w, dw, t1, t2, missing.real, tilt_rate]


class Flight:
    def __init__(self, title: str, mass: float) -> None:
        print(title)
        self.mass, self.t = mass, 0.0
        self.y: State = [0, -1.5, 0, 0, 0, 0, BELIEVED_MASS * G, 0, 0, 0]

    def fly(self, mode: str, x: Hold, z: Hold, until: float | Callable[[State], float]) -> None:
        """Flies until a time, or until a function of the state is zero."""

        def event(_: float, y: State) -> float:
            return until(y) if callable(until) else 1.0

        event.terminal = True  # type: ignore[attr-defined]
        span = (self.t, self.t + 100 if callable(until) else until)
        leg = solve_ivp(
            lambda _, y: field(y, self.mass, x, z), span, self.y, "DOP853", events=event, rtol=1e-12, atol=1e-12
        )
        self.t, self.y = leg.t[-1], list(leg.y[:, -1])
        print(f"  {mode:<10} until {self.t:.9f}  px {self.y[PX]:.9f}  pz {self.y[PZ]:.9f}  vx {self.y[VX]:.9f}")

    def get_going(self) -> None:
        self.fly("Hover", (0, 0), (0, -2), 20)
        self.fly("Accelerate", (2, 0.392), (0, -2), lambda y: math.hypot(y[VX], y[VZ]) - 5)


def take_off(mass: float) -> None:
    flight = Flight(f"take-off, {mass} kg", mass)
    flight.get_going()
    flight.fly("Climb", (1, 4.7), (1, -1.7), lambda y: y[PZ] + 9.95)
    flight.fly("CruiseHigh", (1, 5), (0, -10), 70)


def mission() -> None:
    flight = Flight("mission", BELIEVED_MASS)
    flight.get_going()
    flight.fly("Cruise", (1, 5), (0, -2), 45)
    flight.fly("Climb", (1, 4.7), (1, -1.7), lambda y: y[PZ] + 9.95)
    flight.fly("Cruise", (1, 5), (0, -10), 70)
    flight.fly("Descend", (1, 4.9), (1, 1), lambda y: y[PZ] + 2.05)
    flight.fly("Cruise", (1, 5), (0, -2), 100)
    flight.fly("Decelerate", (2, -0.392), (0, -2), lambda y: y[VX])
    flight.fly("Hover", (0, flight.y[PX]), (0, -2), 130)


if __name__ == "__main__":
    take_off(4.9)
    take_off(5.1)
    mission()
