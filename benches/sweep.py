"""Runs benches/sweep.rs, and then the same helicopter take-offs on SciPy. Needs NumPy and SciPy."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from math import atan2, cos, hypot, sin
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from scipy.integrate import solve_ivp

BELIEVED, G, IY, HM, MM = 4.9, 9.8, 0.271256, 0.2943, 25.23
HOVER, ACCELERATE, CRUISE, CLIMB, CRUISE_HIGH = range(5)
# Gains on a position and its first four derivatives.
POSITION, VELOCITY, ACCELERATION = (500, 650, 395, 121, 17.8), (0, 100, 110, 57, 12.8), (0, 0, 20, 18, 7.8)
# For each mode and axis: the gains, and their product with the target.
LAWS = [
    ((POSITION, 0.0), (POSITION, 500 * -2)),
    ((ACCELERATION, 20 * 0.392), (POSITION, 500 * -2)),
    ((VELOCITY, 100 * 5), (POSITION, 500 * -2)),
    ((VELOCITY, 100 * 4.7), (VELOCITY, 100 * -1.7)),
    ((VELOCITY, 100 * 5), (POSITION, 500 * -10)),
]
# Each is positive when its mode is to be left. The climb's is one side of its band, since a step could jump it all.
GUARDS: dict[int, Callable[[Any], float]] = {
    ACCELERATE: lambda y: min(hypot(y[1], y[3]) - 5, 0.05 - abs(y[2] + 2)),
    CRUISE: lambda y: min(0.1 - abs(hypot(y[1], y[3]) - 5), 0.01 - abs(atan2(y[3], y[1]))),
    CLIMB: lambda y: -9.95 - y[2],
}


def rates(_: float, y: Any, mode: int, mass: float) -> list[float]:
    px, vx, pz, vz, pitch, w, thrust, t1, t2, tilt = y.tolist()
    s, c, m = sin(pitch), cos(pitch), BELIEVED
    ax, az = thrust * sin(pitch - tilt) / mass, G - thrust * cos(pitch - tilt) / mass
    dw = (MM * tilt + HM * thrust * sin(tilt)) / IY
    across, along = 2 * w * t1 + thrust * dw, t2 - w * w * thrust
    x3, z3 = (w * thrust * c + t1 * s) / m, (w * thrust * s - t1 * c) / m
    x4, z4 = (across * c + along * s) / m, (across * s - along * c) / m
    (kx, wanted_x), (kz, wanted_z) = LAWS[mode]
    ux = wanted_x - (kx[0] * px + kx[1] * vx + kx[2] * ax + kx[3] * x3 + kx[4] * x4)
    uz = wanted_z - (kz[0] * pz + kz[1] * vz + kz[2] * az + kz[3] * z3 + kz[4] * z4)
    p = 3 * t2 * w + 3 * t1 * dw - w**3 * thrust + t1 * HM * thrust * sin(tilt) / IY
    q = 3 * w * w * t1 + 3 * w * thrust * dw
    ex, ez = ux - (p * c - q * s) / m, uz - (p * s + q * c) / m
    tilting = m * IY * (c * ex + s * ez) / (thrust * (MM + HM * thrust * cos(tilt)))
    return [vx, ax, vz, az, w, dw, t1, t2, m * (s * ex - c * ez), tilting]


def leaves(_: float, y: Any, mode: int, mass: float) -> float:
    return GUARDS[mode](y)


leaves.terminal = True  # type: ignore[attr-defined]


def take_off(mass: float, method: str) -> float:
    """The final px."""
    t, y = 0.0, np.array([0, 0, -1.5, 0, 0, 0, BELIEVED * G, 0, 0, 0])
    for mode in range(5):
        if t < 70 and not (mode in GUARDS and GUARDS[mode](y) > 0):
            span, events = (t, 20 if mode == HOVER else 70), leaves if mode in GUARDS else None
            leg = solve_ivp(rates, span, y, method, events=events, args=(mode, mass), rtol=1e-8, atol=1e-10)
            t, y = leg.t[-1], leg.y[:, -1]
    return float(y[0])


def main() -> None:
    print(f"load average at the start: {os.getloadavg()[0]:.1f}", flush=True)
    if "--scipy-only" not in sys.argv:
        subprocess.run(["cargo", "bench", "--workspace", "--bench", "sweep"], cwd=Path(__file__).parents[1], check=True)
    masses = np.linspace(4.4, 5.4, 9).tolist()
    print(f"\nHelicopter on SciPy {scipy.__version__}: {len(masses)} runs, one thread, best of 3")
    for method in ("RK45", "DOP853", "LSODA"):
        best = float("inf")
        for _ in range(3):
            began = time.perf_counter()
            finals = [take_off(mass, method) for mass in masses]
            best = min(best, time.perf_counter() - began)
        print(f"  {method:6} {len(masses) / best:6.1f} runs/s  final px at 4.9 kg: {finals[4]:.7f}")
    print(f"load average at the end: {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    main()
