"""What the drivers understand of a case: named materials in boxes, round beams, an aperture."""

from dataclasses import dataclass
from pathlib import Path

import tomllib


@dataclass
class Material:
    density_g_cm3: float
    mean_excitation_ev: float
    mass_fractions: dict[str, float]


@dataclass
class Box:
    min_mm: list[float]
    max_mm: list[float]
    material: str


@dataclass
class Beam:
    energy_mev: float
    energy_spread_percent: float
    sigma_mm: float
    position_mm: list[float]
    direction: list[float]
    protons: float
    divergence_mrad: float = 0
    correlation: float = 0


@dataclass
class Aperture:
    """A rectangular opening, before beams along z."""

    material: str
    thickness_mm: float
    position_mm: list[float]
    size_mm: list[float]


@dataclass
class Phantom:
    size_mm: list[float]
    voxel_mm: float
    material: str
    boxes: list[Box]
    materials: dict[str, Material]
    beams: list[Beam]
    apertures: list[Aperture]

    @staticmethod
    def read(path: Path, voxel_mm: float | None = None, collimated: bool = False) -> "Phantom":
        """Refuses any key that the drivers would otherwise ignore.

        Only a driver that asks for a `collimated` case gets an aperture or a divergence.
        """
        case = tomllib.loads(path.read_text(encoding="utf-8"))
        try:
            table = case["phantom"] | ({"voxel_mm": voxel_mm} if voxel_mm else {})
            phantom = Phantom(
                boxes=[Box(**box) for box in table.pop("box", [])],
                materials={name: Material(**keys) for name, keys in case["materials"].items()},
                beams=[Beam(**beam) for beam in case["beam"]],
                apertures=[Aperture(**keys) for keys in case.get("aperture", [])],
                **table,
            )
        except (KeyError, TypeError) as error:
            raise SystemExit(f"{path}: the drivers cannot take this case: {error}") from None
        if any(beam.protons != 1 for beam in phantom.beams):
            raise SystemExit(f"{path}: references are per proton; set protons = 1")
        if phantom.apertures or any(beam.divergence_mrad for beam in phantom.beams):
            along_z = all(beam.direction == [0, 0, 1] for beam in phantom.beams)
            if not collimated or not along_z or len(phantom.apertures) != 1:
                raise SystemExit(
                    f"{path}: only Geant4 takes an aperture, and a divergence with it: "
                    "one aperture, and beams along z"
                )
        return phantom

    @property
    def shape(self) -> tuple[int, int, int]:
        """Voxels along x, y and z."""
        nx, ny, nz = (round(length / self.voxel_mm) for length in self.size_mm)
        return nx, ny, nz
