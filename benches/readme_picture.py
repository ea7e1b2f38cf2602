"""Draw docs/images/patient.png from a run of the synthetic patient.

lowbeam run assets/patient/case.toml && python benches/readme_picture.py out/patient
"""

import json
import sys
from pathlib import Path

import numpy as np
from harness import ROOT
from matplotlib.figure import Figure


def main(folder: Path) -> None:
    dose, letd, density = (np.load(folder / f"{name}.npy") for name in ("dose", "letd", "density"))
    spacing_mm = json.loads((folder / "summary.json").read_text())["grid"]["spacing_mm"]
    z = int((dose**3).sum((1, 2)).argmax())
    hidden = (dose[z] < 0.03 * dose.max()) | (density[z] < 0.1)
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    shown = [(dose, "Dose, Gy", "turbo"), (letd, "LETd, keV/µm", "plasma")]
    for panel, (values, label, colours) in zip(figure.subplots(1, 2), shown, strict=True):
        aspect = spacing_mm[1] / spacing_mm[0]
        panel.imshow(density[z], cmap="gray", aspect=aspect)
        wash = np.ma.masked_where(hidden, values[z])
        image = panel.imshow(wash, cmap=colours, vmin=0, alpha=0.8, aspect=aspect)
        figure.colorbar(image, label=label)
        panel.set_axis_off()
    figure.savefig(ROOT / "docs/images/patient.png", dpi=90)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
