"""OpenTPS's own dose calculator, for comparisons."""

from pathlib import Path
from typing import Any

from opentps.core.processing.doseCalculation.protons.mcsquareDoseCalculator import (
    MCsquareDoseCalculator,
)


class MCsquare(MCsquareDoseCalculator):  # type: ignore[misc]
    """OpenTPS's wheels have Windows' line ends in MCsquare's script, and do not mark its programs
    as executable. This mends the copies that OpenTPS makes for each simulation."""

    def __init__(self, calibration: Any, model: Any, protons: float) -> None:
        super().__init__()
        self.ctCalibration, self.beamModel, self.nbPrimaries = calibration, model, protons

    def _writeFilesToSimuDir(self) -> None:
        super()._writeFilesToSimuDir()
        script = Path(self._mcsquareSimuDir, "MCsquare")
        script.write_text(script.read_text())
        for program in script.parent.glob("MCsquare_linux*"):
            program.chmod(0o755)
