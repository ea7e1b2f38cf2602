import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def binary():
    """The program: $LOWBEAM_BINARY, or else the one that cargo built."""
    return Path(os.environ.get("LOWBEAM_BINARY", ROOT / "target/release/lowbeam"))


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture
def keys():
    """Three beams in two directions, whose order differs from that of their fields."""
    common = {"energy_spread_percent": 1, "sigma_mm": 3}
    beams = [
        {"energy_mev": 50, "position_mm": [12, 10, 0], "direction": [0, 0, 1], "protons": 1e6},
        {"energy_mev": 40, "position_mm": [0, 10, 14], "direction": [1, 0, 0], "protons": 2e6},
        {"energy_mev": 35, "position_mm": [9, 8, 0], "direction": [0, 0, 1], "protons": 3e6},
    ]
    return {
        "phantom": {"size_mm": [24, 20, 30], "voxel_mm": 2, "hu": 0},
        "beam": [beam | common for beam in beams],
    }
