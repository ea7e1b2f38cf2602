"""An integrated depth dose in water from Geant4, with nuclear interactions.

    python geant4_depth_dose.py 230 OUT.csv --data FOLDER --histories 300000

Needs numpy, scipy and geant4-pybind. FOLDER holds Geant4's data sets ENSDFSTATE, PARTICLEXS and
PhotonEvaporation. The beam has one energy and a sigma of 4 mm, and the chamber is 81.6 mm across.
Protons, deuterons, tritons and neutrons are followed. Electrons and ions stay where they are made,
and photons escape.
"""

import argparse
import os
from pathlib import Path

import geant4_reference as driver
import numpy as np
from geant4_reference import command, g4
from phantom import Beam, Material, Phantom

CHAMBER_RADIUS_MM = 40.8
SIGMA_MM = 4.0
PLANE_MM = 2
TANK_MM = 400
ELECTRON_CUT_MM = 0.25
WATER = Material(1.0, 78, {"H": 0.111894, "O": 0.888106})
DATA_SETS = {
    "G4ENSDFSTATEDATA": "ENSDFSTATE",
    "G4PARTICLEXSDATA": "PARTICLEXS",
    "G4LEVELGAMMADATA": "PhotonEvaporation",
}


class NuclearPhysics(driver.Physics):
    FOLLOWED = driver.Physics.FOLLOWED | {
        "proton": (*driver.Physics.FOLLOWED["proton"], "hadElastic", "protonInelastic"),
        "deuteron": ("hIoni", "msc", "hadElastic", "dInelastic"),
        "triton": ("hIoni", "msc", "hadElastic", "tInelastic"),
        "neutron": ("hadElastic", "neutronInelastic", "nCapture"),
        **dict.fromkeys(("e+", "GenericIon", "alpha", "He3"), ("UserSpecialCut",)),
    }

    def __init__(self) -> None:
        super().__init__()
        for part in (g4.G4HadronElasticPhysics, g4.G4HadronPhysicsQGSP_BIC, g4.G4IonPhysics):
            self.RegisterPhysics(part())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("energy_mev", type=float)
    parser.add_argument("output", type=Path)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--histories", type=int, default=300_000)
    args = parser.parse_args()
    for variable, name in DATA_SETS.items():
        if not (found := sorted(args.data.glob(f"*{name}*"))):
            parser.error(f"{args.data} lacks Geant4's data set {name}")
        os.environ[variable] = str(found[-1].resolve())

    beam = Beam(args.energy_mev, 0, SIGMA_MM, [TANK_MM / 2, TANK_MM / 2, 0], [0, 0, 1], 1)
    tank = Phantom([TANK_MM] * 3, PLANE_MM, "water", [], {"water": WATER}, [beam], [])
    mesh = (
        "/score/create/cylinderMesh mesh",
        f"/score/mesh/cylinderSize {CHAMBER_RADIUS_MM} {TANK_MM / 2} mm",
        f"/score/mesh/nBin 1 {TANK_MM // PLANE_MM} 1",
    )
    manager, source = driver.start(tank, NuclearPhysics, mesh, 1, ELECTRON_CUT_MM)
    events = max(1, args.histories // driver.PROTONS_PER_EVENT)
    protons = events * driver.PROTONS_PER_EVENT
    source.load(beam, np.array([SIGMA_MM, SIGMA_MM, 0]), protons)
    manager.BeamOn(events)
    dump = Path(driver.scratch.name, "edep.csv")
    command(f"/score/dumpQuantityToFile mesh edep {dump}")
    mev_mm = np.loadtxt(dump, delimiter=",", usecols=3) / protons / PLANE_MM
    rows = np.c_[PLANE_MM * (np.arange(len(mev_mm)) + 0.5), mev_mm]
    header = (
        f"# {args.energy_mev:g} MeV, {protons} protons, {driver.version()}, QGSP_BIC and option 4\n"
        "depth_mm,mev_per_mm"
    )
    np.savetxt(
        args.output, rows[: mev_mm.argmax() * 11 // 10], "%.4g", ",", header=header, comments=""
    )


if __name__ == "__main__":
    main()
