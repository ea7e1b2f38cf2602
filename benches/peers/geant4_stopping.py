"""The elements' mass stopping powers from Geant4, as assets/physics/stopping_elements.csv has them.

    python geant4_stopping.py OUT.csv H C N O ...

Needs what geant4_reference.py needs, and uses its physics.
"""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np
from geant4_reference import Physics, command, g4

ENERGIES_MEV = np.geomspace(1e-3, 350, 200)
# The transport applies nuclear stopping below this energy only.
NUCLEAR_LIMIT_MEV = 1.0
NOTES = """\
# Geant4 {version} G4EmCalculator (option4 proton models): unrestricted electronic + nuclear \
mass stopping power of protons, MeV cm2/g
# Below 2 MeV: PSTAR data where Geant4 has them, else the ICRU 49 parametrisation; above: \
Bethe-Bloch with shell, Barkas and Bloch terms, matched at 2 MeV
# Nuclear stopping is included below 1 MeV only, as in the transport (above, it is under 0.1 % \
of the total)
# I_eV: {excitations}
# density_g_cm3: {densities}
"""


class Row(g4.G4VUserDetectorConstruction):  # type: ignore[misc]
    """A cube of each material: Geant4 makes tables only for what the geometry holds."""

    def __init__(self, materials: list[Any]) -> None:
        super().__init__()
        self.materials = materials

    def Construct(self) -> Any:
        def place(material: Any, half_mm: float, x_mm: float, mother: Any) -> Any:
            volume = g4.G4LogicalVolume(g4.G4Box("box", half_mm, half_mm, half_mm), material, "box")
            return g4.G4PVPlacement(
                None, g4.G4ThreeVector(x_mm, 0, 0), volume, "box", mother, False, 0
            )

        world = place(g4.G4NistManager.Instance().FindOrBuildMaterial("G4_Galactic"), 500, 0, None)
        for index, material in enumerate(self.materials):
            place(material, 1, 3 * index, world.GetLogicalVolume())
        return world


class Idle(g4.G4VUserPrimaryGeneratorAction):  # type: ignore[misc]
    def GeneratePrimaries(self, event: Any) -> None:
        pass


def stopping_mev_cm2_g(material: Any) -> list[float]:
    calculator, proton = g4.G4EmCalculator(), g4.G4Proton.Definition()

    def total(energy: float) -> float:
        loss = calculator.ComputeDEDX(energy, proton, "hIoni", material, 1e300)
        if energy < NUCLEAR_LIMIT_MEV:
            loss += calculator.ComputeNuclearDEDX(energy, proton, material)
        return float(loss / material.GetDensity() / (g4.MeV * g4.cm2 / g4.g))

    return [total(energy) for energy in ENERGIES_MEV]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", type=Path)
    parser.add_argument("symbols", nargs="+")
    args = parser.parse_args()
    manager = g4.G4RunManagerFactory.CreateRunManager(g4.G4RunManagerType.Serial)
    nist = g4.G4NistManager.Instance()
    materials = [nist.FindOrBuildMaterial(f"G4_{symbol}") for symbol in args.symbols]
    manager.SetUserInitialization(Row(materials))
    manager.SetUserInitialization(Physics())
    manager.SetUserAction(Idle())
    command("/run/initialize")
    command("/run/setCut 1 km")
    manager.BeamOn(1)

    def listed(values: list[float]) -> str:
        return ", ".join(f"{s}={value:g}" for s, value in zip(args.symbols, values, strict=True))

    notes = NOTES.format(
        version=".".join(re.findall(r"-0?(\d+)", g4.G4Version)),
        excitations=listed(
            [m.GetIonisation().GetMeanExcitationEnergy() / g4.eV for m in materials]
        ),
        densities=listed([m.GetDensity() / (g4.g / g4.cm3) for m in materials]),
    )
    table = np.column_stack([ENERGIES_MEV, *map(stopping_mev_cm2_g, materials)])
    header = notes + ",".join(["energy_MeV", *args.symbols])
    np.savetxt(args.output, table, "%.6g", ",", header=header, comments="")


if __name__ == "__main__":
    main()
