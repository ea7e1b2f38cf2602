"""Turn a driver's array into a small reference file that carries its geometry.

    python store_reference.py CASE.toml ARRAY.npy assets/reference/NAME.mha

Voxels under 1 mm are summed to 1 mm. Values are rounded far below their noise, so that they
compress. ARRAY.json, the record of the run, is copied beside the result.
"""

import argparse
import shutil
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from phantom import Phantom

# A value keeps this many bits, and none below this power of two times the maximum.
SIGNIFICANT_BITS = 10
FLOOR_BITS = 22


def rounded(energy: NDArray[np.float64]) -> NDArray[np.float32]:
    exponent = np.frexp(energy)[1]
    floor = np.frexp(energy.max())[1] - FLOOR_BITS
    step = np.exp2(np.maximum(exponent - SIGNIFICANT_BITS, floor).astype(float))
    return np.asarray(np.rint(energy / step) * step, "<f4")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("case", "array", "output"):
        parser.add_argument(name, type=Path)
    args = parser.parse_args()
    size_mm = Phantom.read(args.case, collimated=True).size_mm
    energy = np.load(args.array).astype(float)
    shape = [min(n, round(length)) for n, length in zip(energy.shape, size_mm[::-1], strict=True)]
    blocks = [k for n, m in zip(energy.shape, shape, strict=True) for k in (m, n // m)]
    data = zlib.compress(rounded(energy.reshape(blocks).sum(axis=(1, 3, 5))).tobytes(), 9)
    spacing = np.array(size_mm) / shape[::-1]
    header = {
        "ObjectType": "Image",
        "NDims": 3,
        "Comment": "deposited energy, MeV",
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "CompressedData": True,
        "CompressedDataSize": len(data),
        "Offset": " ".join(map(str, spacing / 2)),
        "ElementSpacing": " ".join(map(str, spacing)),
        "DimSize": " ".join(map(str, shape[::-1])),
        "ElementType": "MET_FLOAT",
        "ElementDataFile": "LOCAL",
    }
    text = "".join(f"{key} = {value}\n" for key, value in header.items())
    args.output.write_bytes(text.encode() + data)
    shutil.copyfile(args.array.with_suffix(".json"), args.output.with_suffix(".json"))


if __name__ == "__main__":
    main()
