"""Optimises a proton plan for pyRadPlan's TG119 phantom, with lowbeam as the dose engine.

python python/examples/in_pyradplan.py [SPOT_SPACING_MM]
"""

import sys

import pyRadPlan as rad
import SimpleITK as sitk

import lowbeam.pyradplan  # noqa: F401

spacing_mm = float(sys.argv[1]) if len(sys.argv) > 1 else 10.0
ct, cst = rad.load_tg119()
pln = rad.IonPlan(radiation_mode="protons", machine="Generic")
pln.prop_stf = {"bixel_width": spacing_mm, "longitudinal_spot_spacing": spacing_mm / 2}
pln.prop_opt = {"solver": "scipy"}
pln.prop_dose_calc = {"engine": "lowbeam"}

stf = rad.generate_stf(ct, cst, pln)
dij = rad.calc_dose_influence(ct, cst, stf, pln)
weights = rad.fluence_optimization(ct, cst, stf, dij, pln)

dose = sitk.GetArrayFromImage(dij.compute_result_ct_grid(weights)["physical_dose"]).ravel()
for voi in cst.vois:
    print(f"{voi.name:12} mean {dose[voi.indices_numpy].mean():.3f} Gy")
