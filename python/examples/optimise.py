"""Optimises the synthetic patient's spot weights with SciPy, then recalculates the plan.

python python/examples/optimise.py [OUTPUT_FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

import lowbeam

PRESCRIPTION_GY = 2.0 / 1.1
#: A structure, the dose that it may get at least and at most, and how much that matters.
GOALS = [
    ("Target", PRESCRIPTION_GY, PRESCRIPTION_GY, 1.0),
    ("Brainstem", 0.0, 0.3 * PRESCRIPTION_GY, 0.3),
    ("Body", 0.0, PRESCRIPTION_GY, 10.0),
]

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out/optimised")
case = lowbeam.Case.read(Path(__file__).resolve().parents[2] / "assets/patient/case.toml")
inside = {name: case.structure(name).ravel() >= 0.5 for name, *_ in GOALS}
# With its pieces kept, a second try with other goals does not compute the matrix again.
influence = lowbeam.influence(case, pieces=folder / "pieces")

# The unknowns are protons in units of the plan's mean spot, so that they are near 1.
unit = influence.spots["protons"].mean()
matrix = influence.matrix.tocsr() * np.float32(unit)
terms = [(matrix[inside[name]], low, high, weight) for name, low, high, weight in GOALS]


def objective(x: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
    value, gradient = 0.0, np.zeros_like(x)
    for rows, low, high, weight in terms:
        dose = rows @ x.astype(np.float32)
        excess = dose - np.clip(dose, low, high)
        value += weight * float(np.mean(excess**2))
        gradient += 2 * weight / len(dose) * (rows.T @ excess)
    return value, gradient


start = influence.spots["protons"] / unit
bounds = [(0, None)] * len(start)
best = minimize(objective, start, jac=True, bounds=bounds, options={"maxiter": 100, "gtol": 0})

results = lowbeam.run(case.with_protons(best.x * unit))
results.write(folder)
for label, dose in [("Plan", influence.dose()), ("Optimised", results.dose)]:
    d98, d2 = np.percentile(dose.ravel()[inside["Target"]], [2, 98])
    spared = dose.ravel()[inside["Brainstem"]].mean()
    print(f"{label:10} target D98 {d98:.3f} Gy, D2 {d2:.3f} Gy; brainstem mean {spared:.3f} Gy")
