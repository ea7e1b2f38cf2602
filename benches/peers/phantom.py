"""What the drivers understand of a case file: named materials in boxes, and round beams."""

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


@dataclass
class Phantom:
    size_mm: list[float]
    voxel_mm: float
    material: str
    boxes: list[Box]
    materials: dict[str, Material]
    beams: list[Beam]

    @staticmethod
    def read(path: Path, voxel_mm: float | None = None) -> "Phantom":
        """Refuses any key that the drivers would otherwise ignore."""
        case = tomllib.loads(path.read_text(encoding="utf-8"))
        try:
            table = case["phantom"] | ({"voxel_mm": voxel_mm} if voxel_mm else {})
            phantom = Phantom(
                boxes=[Box(**box) for box in table.pop("box", [])],
                materials={name: Material(**keys) for name, keys in case["materials"].items()},
                beams=[Beam(**beam) for beam in case["beam"]],
                **table,
            )
        except (KeyError, TypeError) as error:
            raise SystemExit(f"{path}: the drivers cannot take this case: {error}") from None
        if any(beam.protons != 1 for beam in phantom.beams):
            raise SystemExit(f"{path}: references are per proton; set protons = 1")
        return phantom

    @property
    def shape(self) -> tuple[int, int, int]:
        """Voxels along x, y and z."""
        nx, ny, nz = (round(length / self.voxel_mm) for length in self.size_mm)
        return nx, ny, nz
