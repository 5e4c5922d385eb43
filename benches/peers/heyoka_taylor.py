"""Lorenz and Kepler on heyoka's Taylor integrator."""

import argparse
import json
import math
import time

import heyoka

System = list[tuple[heyoka.expression, heyoka.expression]]


def lorenz() -> tuple[System, list[float], float]:
    """Give the equations of x, y and z, their start, and the stop time."""
    x, y, z = heyoka.make_vars("x", "y", "z")
    return [(x, 10.0 * (y - x)), (y, x * (28.0 - z) - y), (z, x * y - 8.0 / 3.0 * z)], [1.0, 1.0, 1.0], 2000.0


def kepler() -> tuple[System, list[float], float]:
    """Give the equations of x, y, vx and vy, their start, and the stop time."""
    x, y, vx, vy = heyoka.make_vars("x", "y", "vx", "vy")
    pull = -((x**2 + y**2) ** -1.5)
    return [(x, vx), (y, vy), (vx, x * pull), (vy, y * pull)], [0.5, 0.0, 0.0, math.sqrt(3)], 1e5 * math.tau


WORKLOADS = {"lorenz": lorenz, "kepler": kepler}


def integrate(workload: str, tolerance: float, repeats: int, stop: float | None) -> dict[str, object]:
    """Time the compilation once, and the run `repeats` times."""
    # A cached build from an earlier process would hide the cost of compiling.
    if hasattr(heyoka.llvm_state, "set_diskcache_enabled"):
        heyoka.llvm_state.set_diskcache_enabled(False)
    began = time.perf_counter()
    system, start, usual_stop = WORKLOADS[workload]()
    integrator = heyoka.taylor_adaptive(system, start, tol=tolerance)
    compile_seconds = time.perf_counter() - began

    seconds, steps = math.inf, 0
    for _ in range(max(1, repeats)):
        integrator.time = 0.0
        integrator.state[:] = start
        began = time.perf_counter()
        steps = integrator.propagate_until(stop or usual_stop)[3]
        seconds = min(seconds, time.perf_counter() - began)
    return {
        "seconds": seconds,
        "compile_seconds": compile_seconds,
        "steps": steps,
        "evaluations": steps,
        "jacobians": 0,
        "final": integrator.state.tolist(),
        "events": [],
    }


def main() -> None:
    """Print one line of JSON, as the C++ peers do."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", choices=WORKLOADS)
    parser.add_argument("rtol", type=float)
    parser.add_argument("atol", type=float)
    parser.add_argument("repeats", type=int, nargs="?", default=5)
    parser.add_argument("stop", type=float, nargs="?")
    request = parser.parse_args()
    heading = {"peer": "heyoka", "workload": request.workload, "rtol": request.rtol, "atol": request.atol}
    print(json.dumps(heading | integrate(request.workload, request.rtol, request.repeats, request.stop)))


if __name__ == "__main__":
    main()
