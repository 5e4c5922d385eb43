"""Draws docs/img/work-precision.svg. Usage: work_precision.py EPICYCLE. Needs Matplotlib."""

import json
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parent.parent
CASES = ROOT / "tests/conformance/numerics"
# A title, a case whose answer is known, its solvers, and its absolute tolerance as a share of the relative one.
PANELS = [
    ("Arenstorf orbit (not stiff)", "arenstorf", ["rk23", "dopri5", "dop853", "radau", "bdf"], 1e-2),
    ("Van der Pol, μ = 1000 (stiff)", "van_der_pol", ["radau", "bdf", "trapezoid", "auto"], 1e-3),
]
SOLVERS = ["rk23", "dopri5", "dop853", "radau", "bdf", "trapezoid", "auto"]


def measure(executable: str, case: str, solver: str, rtol: float, atol: float) -> tuple[float, int]:
    """The largest error of the final values, and the number of evaluations."""
    answer = json.loads((CASES / f"{case}.json").read_text())["final"]
    flags = ["--json", "--solver", solver, "--rtol", str(rtol), "--atol", str(atol)]
    run = subprocess.run([executable, "run", CASES / f"{case}.toml", *flags], capture_output=True, check=True)
    summary = json.loads(run.stdout)
    return max(abs(summary["final"][name] - value) for name, value in answer.items()), summary["stats"]["evaluations"]


def main(executable: str) -> None:
    """One panel for each case, with a curve for each solver."""
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "epicycle"})
    figure, panels = plt.subplots(1, len(PANELS), figsize=(9, 3.6), layout="constrained")
    for panel, (title, case, solvers, share) in zip(panels, PANELS):
        for solver in solvers:
            points = [measure(executable, case, solver, 10.0**-k, share * 10.0**-k) for k in range(4, 12)]
            panel.loglog(*zip(*points), "o-", markersize=3, label=solver, color=f"C{SOLVERS.index(solver)}")
        panel.set(title=title, xlabel="error at the end", ylabel="evaluations")
        panel.invert_xaxis()
        panel.grid(alpha=0.3)
        panel.legend()
    figure.savefig(ROOT / "docs/img/work-precision.svg", metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    main(sys.argv[1])
