"""Optimises two oblique proton fields in OpenTPS on lowbeam's beamlets, then recalculates them.

python python/examples/in_opentps.py
"""

import numpy as np
from opentps.core.data.images import CTImage, ROIMask
from opentps.core.data.plan import ProtonPlanDesign
from opentps.core.io import mcsquareIO, scannerReader
from opentps.core.processing.doseCalculation.doseCalculationConfig import DoseCalculationConfig
from opentps.core.processing.planOptimization.planOptimization import IntensityModulationOptimizer

from lowbeam.opentps import LowbeamDoseCalculator

PRESCRIPTION_GY = 2.0

calculator = LowbeamDoseCalculator()
calculator.ctCalibration = scannerReader.readScanner(DoseCalculationConfig().scannerFolder)
calculator.beamModel = mcsquareIO.readBDL(DoseCalculationConfig().bdlFile)

# Water with a plate of bone, in voxels of 2.5 mm. OpenTPS's arrays are (nx, ny, nz).
hu, inside = np.zeros((72, 64, 40)), np.zeros((72, 64, 40), bool)
hu[10:40, 10:14] = 900
inside[32:40, 40:48, 16:24] = True
ct = CTImage(imageArray=hu, spacing=(2.5, 2.5, 2.5))
target = ROIMask(imageArray=inside, name="Target", spacing=ct.spacing)

design = ProtonPlanDesign()
design.ct, design.calibration = ct, calculator.ctCalibration
design.gantryAngles, design.couchAngles = [330.0, 40.0], [0.0, 15.0]
design.spotSpacing, design.layerSpacing, design.targetMargin = 7.0, 6.0, 4.0
design.defineTargetMaskAndPrescription(target, PRESCRIPTION_GY)
plan = design.buildPlan()

design.beamlets = calculator.computeBeamlets(ct, plan)
if hasattr(design.objectives, "addFidObjective"):  # OpenTPS 2
    design.objectives.addFidObjective(target, "DUniform", PRESCRIPTION_GY)
else:
    from opentps.core.processing.planOptimization.objectives.dosimetricObjectives import DUniform

    design.objectives.addObjective(DUniform(target, PRESCRIPTION_GY))
optimised, _ = IntensityModulationOptimizer("Scipy_L-BFGS-B", plan, maxiter=50).optimize()

for label, dose in [("Optimised", optimised), ("Recalculated", calculator.computeDose(ct, plan))]:
    d98, d2 = np.percentile(dose.imageArray[inside], [2, 98])
    print(f"{label:12} target D98 {d98:.3f} Gy, D2 {d2:.3f} Gy")
