"""Deposited energy of a case from Geant4, with electromagnetic physics only.

    python geant4_reference.py CASE.toml OUT.npy --histories 400000

Needs numpy, scipy and geant4-pybind, but no Geant4 data sets. OUT.npy holds MeV a voxel for one
proton of each beam, in the shape (nz, ny, nx); OUT.json records the run.

Noise is reduced in two ways, both switched off by --plain. Mirror symmetries are averaged. Along a
lateral axis on which the phantom does not vary, a narrow beam is transported and its dose is
convolved up to the full beam width; this is exact except next to the phantom's side faces.
"""

import argparse
import ctypes
import json
import os
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from phantom import Aperture, Beam, Phantom
from scipy.ndimage import gaussian_filter1d
from scipy.stats import norm, qmc

# With its data folders set, geant4_pybind never offers a download. Protons need no nuclide levels.
scratch = tempfile.TemporaryDirectory()
Path(scratch.name, "ENSDFSTATE.dat").write_text("1 1 0 - -1 1 1.41e-26\n")
FOLDERS = "GEANT4_DATA_DIR G4ENSDFSTATEDATA G4LEDATA G4LEVELGAMMADATA G4PARTICLEXSDATA"
os.environ.update(dict.fromkeys(FOLDERS.split(), scratch.name))
import geant4_pybind as g4  # noqa: E402

# The other drivers take Geant4 from here, where its data folders are set.
__all__ = ["g4"]

Array = NDArray[np.float64]

PHYSICS = (
    "G4EmStandardPhysics_option4, proton processes only (hIoni, WentzelVI msc, CoulombScat, "
    "nuclearStopping), linear loss limit 0.001; delta electrons absorbed where made; no hadronics"
)
BATCHES = 8
PROTONS_PER_EVENT = 50
NARROW_SIGMA_VOXELS = 0.8
# Half the width of an aperture's plate, and of the air around it.
PLATE_MM = 300.0


class Physics(g4.G4VModularPhysicsList):  # type: ignore[misc]
    # The processes that these particles keep. Their others need data files.
    FOLLOWED: ClassVar[dict[str, tuple[str, ...]]] = {
        "proton": ("hIoni", "msc", "CoulombScat", "nuclearStopping"),
        "e-": ("UserSpecialCut",),
        **dict.fromkeys(("e+", "gamma", "GenericIon", "alpha", "He3"), ()),
    }

    def __init__(self) -> None:
        super().__init__()
        self.RegisterPhysics(g4.G4EmStandardPhysics_option4())
        self.RegisterPhysics(g4.G4StepLimiterPhysics())  # Its UserSpecialCut absorbs the electrons.
        parameters = g4.G4EmParameters.Instance()
        parameters.SetVerbose(0)
        parameters.SetFluo(False)
        parameters.SetGeneralProcessActive(False)
        parameters.SetUseICRU90Data(False)
        parameters.SetLinearLossLimit(0.001)  # The default adds 0.2 mm of range with 1 mm steps.
        parameters.SetMaxEnergy(1000.0)  # Keeps clear of pair production and bremsstrahlung.

    def ConstructProcess(self) -> None:
        super().ConstructProcess()
        for name, kept in self.FOLLOWED.items():
            manager = g4.G4ParticleTable.GetParticleTable().FindParticle(name).GetProcessManager()
            for process in manager.GetProcessList()[1:]:  # The first is transportation.
                if process.GetProcessName() not in kept:
                    manager.RemoveProcess(process)


class Geometry(g4.G4VUserDetectorConstruction):  # type: ignore[misc]
    """The phantom is centred on Geant4's origin. Boxes must not overlap each other."""

    def __init__(self, phantom: Phantom) -> None:
        super().__init__()
        self.phantom = phantom
        self.materials: dict[str, Any] = {}
        self.limits = g4.G4UserLimits(1e300, 1e300, 1e300, 1000.0)  # Absorbs electrons below 1 GeV.

    def Construct(self) -> Any:
        nist, half = g4.G4NistManager.Instance(), np.array(self.phantom.size_mm) / 2
        for name, spec in self.phantom.materials.items():
            density = spec.density_g_cm3 * g4.g / g4.cm3
            material = g4.G4Material(name, density, len(spec.mass_fractions))
            for symbol, fraction in spec.mass_fractions.items():
                material.AddElement(nist.FindOrBuildElement(symbol), float(fraction))
            material.GetIonisation().SetMeanExcitationEnergy(spec.mean_excitation_ev * g4.eV)
            self.materials[name] = material

        world = self.place(nist.FindOrBuildMaterial("G4_Galactic"), half + 1000, np.zeros(3), None)
        for aperture in self.phantom.apertures:
            self.place_aperture(aperture, half, world.GetLogicalVolume())
        background = self.materials[self.phantom.material]
        body = self.place(background, half, np.zeros(3), world.GetLogicalVolume())
        for box in self.phantom.boxes:
            low, high = np.array(box.min_mm), np.array(box.max_mm)
            material, centre = self.materials[box.material], (high + low) / 2 - half
            self.place(material, (high - low) / 2, centre, body.GetLogicalVolume())
        return world

    def place_aperture(self, aperture: Aperture, half: Array, world: Any) -> None:
        """Air from its upstream face to the phantom, the plate in that, and the opening in that."""
        air = g4.G4NistManager.Instance().FindOrBuildMaterial("G4_AIR")
        x, y, exit_mm = aperture.position_mm
        length, thickness = aperture.thickness_mm - exit_mm, aperture.thickness_mm
        boxes = [
            (air, [PLATE_MM, PLATE_MM, length / 2], np.array([x, y, -length / 2]) - half),
            (
                self.materials[aperture.material],
                [PLATE_MM, PLATE_MM, thickness / 2],
                [0, 0, exit_mm / 2],
            ),
            (air, np.array([*aperture.size_mm, thickness]) / 2, [0, 0, 0]),
        ]
        mother = world
        for material, size, centre in boxes:
            placed = self.place(material, np.array(size), np.array(centre, float), mother)
            mother = placed.GetLogicalVolume()

    def place(self, material: Any, half: Array, centre: Array, mother: Any) -> Any:
        volume = g4.G4LogicalVolume(g4.G4Box("box", *half), material, "box")
        volume.SetUserLimits(self.limits)
        return g4.G4PVPlacement(None, g4.G4ThreeVector(*centre), volume, "box", mother, False, 0)


class Source(g4.G4VUserPrimaryGeneratorAction):  # type: ignore[misc]
    def __init__(self, phantom: Phantom, seed: int) -> None:
        super().__init__()
        self.gun = g4.G4ParticleGun(g4.G4Proton.Definition(), 1)
        self.half_mm, self.random = np.array(phantom.size_mm) / 2, np.random.default_rng(seed)
        # Protons start this far before the entrance plane.
        self.flight_mm = 1 + sum(a.thickness_mm - a.position_mm[2] for a in phantom.apertures)

    def load(self, beam: Beam, sigmas_mm: Array, count: int) -> None:
        """Draws a Latin-hypercube sample of energy, position on the entrance plane, and angle."""
        dimensions = 6 if beam.divergence_mrad else 4
        normal = norm.ppf(qmc.LatinHypercube(dimensions, seed=self.random).random(count))
        direction = np.tile(np.array(beam.direction, float), (count, 1))
        if beam.divergence_mrad:
            free = np.sqrt(1 - beam.correlation**2)
            angles = beam.correlation * normal[:, :2] + free * normal[:, 4:]
            direction[:, :2] = beam.divergence_mrad / 1000 * angles
        entrance = np.array(beam.position_mm) - self.half_mm + normal[:, :3] * sigmas_mm
        energy = beam.energy_mev * (1 + beam.energy_spread_percent / 100 * normal[:, 3])
        start = entrance - self.flight_mm * direction
        self.queue = np.column_stack([start, direction, energy]).tolist()

    def GeneratePrimaries(self, event: Any) -> None:
        for _ in range(PROTONS_PER_EVENT):
            *ray, energy = self.queue.pop()
            self.gun.SetParticlePosition(g4.G4ThreeVector(*ray[:3]))
            self.gun.SetParticleMomentumDirection(g4.G4ThreeVector(*ray[3:]).unit())
            self.gun.SetParticleEnergy(energy)
            self.gun.GeneratePrimaryVertex(event)


def command(text: str) -> None:
    if g4.G4UImanager.GetUIpointer().ApplyCommand(text):
        raise RuntimeError(f"Geant4 refused: {text}")


def reductions(phantom: Phantom, beam: Beam, plain: bool) -> tuple[Array, Array, list[int]]:
    """The sigmas on the entrance plane that are transported and convolved, and the mirror axes."""
    size, direction = phantom.size_mm, np.array(beam.direction, float)
    if np.count_nonzero(direction) > 2 or abs(direction @ direction - 1) > 1e-9:
        raise SystemExit("a beam's direction must be a unit vector with one component zero")
    sampled, convolved, mirrors = np.zeros(3), np.zeros(3), []
    for axis in sorted({0, 1, 2} - {int(np.argmax(abs(direction)))}):
        sampled[axis] = sigma = beam.sigma_mm / np.sqrt(1 - direction[axis] ** 2)
        spans = [(box.min_mm[axis], box.max_mm[axis]) for box in phantom.boxes]
        for aperture in phantom.apertures:
            middle, width = aperture.position_mm[axis], aperture.size_mm[axis]
            # An opening that no proton comes near is as good as endless.
            if width / 2 - abs(middle - beam.position_mm[axis]) < 6 * sigma or beam.correlation:
                spans.append((middle - width / 2, middle + width / 2))
        narrow = NARROW_SIGMA_VOXELS * phantom.voxel_mm
        if not plain and sigma > 1.5 * narrow and all(span == (0, size[axis]) for span in spans):
            sampled[axis], convolved[axis] = narrow, np.sqrt(sigma**2 - narrow**2)
        centred = direction[axis] == 0 and 2 * beam.position_mm[axis] == size[axis]
        if not plain and centred and all(sum(span) == size[axis] for span in spans):
            mirrors.append(axis)
    return sampled, convolved, mirrors


def version() -> str:
    return str(g4.G4Version.strip("$ ").removeprefix("Name: "))


def voxel_mesh(phantom: Phantom) -> list[str]:
    """The commands for a mesh, which also ends steps at the voxels' faces."""
    return [
        "/score/create/boxMesh mesh",
        "/score/mesh/boxSize {} {} {} mm".format(*np.array(phantom.size_mm) / 2),
        "/score/mesh/nBin {} {} {}".format(*phantom.shape),
    ]


def start(
    phantom: Phantom, physics: type[Physics], mesh: Iterable[str], seed: int, cut_mm: float
) -> tuple[Any, Source]:
    """Returns the run manager and the source."""
    manager = g4.G4RunManagerFactory.CreateRunManager(g4.G4RunManagerType.Serial)
    ctypes.CDLL(g4.__file__)._ZN16G4ScoringManager17GetScoringManagerEv()  # It has no binding.
    manager.SetUserInitialization(Geometry(phantom))
    manager.SetUserInitialization(physics())
    source = Source(phantom, seed)
    manager.SetUserAction(source)
    command(f"/random/setSeeds {seed} 12345")
    for line in mesh:
        command(line)
    command("/score/quantity/energyDeposit edep MeV")
    command("/score/close")
    command("/run/initialize")
    command("/run/setCut 1 km")
    command(f"/run/setCutForAGivenParticle e- {cut_mm} mm")
    return manager, source


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--histories", type=int, default=400_000, help="for each beam")
    parser.add_argument("--voxel-mm", type=float, help="default: the case's")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plain", action="store_true", help="no mirroring, no convolution")
    args = parser.parse_args()
    phantom = Phantom.read(args.case, args.voxel_mm, collimated=True)
    events = max(1, args.histories // (BATCHES * PROTONS_PER_EVENT))
    protons = events * PROTONS_PER_EVENT
    # Delta electrons are sampled above about a quarter of the largest energy transfer. Leaving
    # them all to the fluctuation model makes the range straggling up to 4 % too small.
    cut_mm = round(0.05 * (max(beam.energy_mev for beam in phantom.beams) / 90) ** 1.7, 3)
    manager, source = start(phantom, Physics, voxel_mesh(phantom), args.seed, cut_mm)

    dump = Path(scratch.name, "edep.csv")
    batches, symmetries = np.zeros((BATCHES, *phantom.shape[::-1])), []
    for beam in phantom.beams:
        sampled, convolved, mirrors = reductions(phantom, beam, args.plain)
        widened = [int(axis) for axis in np.flatnonzero(convolved)]
        symmetries.append(
            {"mirrored": ["xyz"[a] for a in mirrors], "convolved": ["xyz"[a] for a in widened]}
        )
        for batch in batches:
            source.load(beam, sampled, protons)
            manager.BeamOn(events)
            command(f"/score/dumpQuantityToFile mesh edep {dump}")
            energy = np.loadtxt(dump, delimiter=",", usecols=3).reshape(phantom.shape) / protons
            for axis in widened:
                sigma = convolved[axis] / phantom.voxel_mm
                energy = gaussian_filter1d(energy, sigma, axis, mode="constant", truncate=7)
            for axis in mirrors:
                energy = (energy + np.flip(energy, axis)) / 2
            batch += energy.T

    mean, error = batches.mean(0), batches.std(0, ddof=1) / np.sqrt(BATCHES)
    noise = 100 * np.sqrt(np.mean(error[mean > mean.max() / 2] ** 2)) / mean.max()
    np.save(args.output, np.ascontiguousarray(mean, np.float32))
    record = {
        "version": version(),
        "physics": PHYSICS,
        "voxel_mm": phantom.voxel_mm,
        "seed": args.seed,
        "electron_cut_mm": cut_mm,
        "histories_per_beam": BATCHES * protons,
        "symmetries_per_beam": symmetries,
        "noise_percent_of_max": round(noise, 3),
        "deposited_MeV": round(mean.sum(), 4),
        "cpu_seconds": round(time.process_time(), 1),
    }
    args.output.with_suffix(".json").write_text(json.dumps(record, indent=1) + "\n")


if __name__ == "__main__":
    main()
