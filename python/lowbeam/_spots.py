"""Arrays of spots as the text of a spot list, so that one reader checks plans of either kind."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._errors import InputError
from ._inputs import column, numbers

Shifter = tuple[str | Sequence[str], ArrayLike | None]


def spot_list(
    own: Mapping[str, Any],
    shared: Mapping[str, ArrayLike],
    isocenter_mm: ArrayLike,
    patient_position: str,
    shifter: Shifter,
) -> tuple[str, tuple[list[int], list[float]]]:
    """The text, and for each spot its place in the plan and the factor on its meterset.

    `own` has the columns that differ within a beam, with the meterset last. `shared` has those that
    tell beams apart, with the user's number for the beam first.
    """
    sizes = [numbers(name, values, np.float64).size for name, values in {**own, **shared}.items()]
    count = max(sizes)
    if 0 in sizes:
        raise InputError("there are no spots: one of the arrays is empty")
    spots = np.column_stack([column(name, values, count) for name, values in own.items()])
    if (spots[:, -1] < 0).any():
        raise InputError(f"{list(own)[-1]} is negative for spot {np.argmax(spots[:, -1] < 0)}")
    # A spot list drops rows of no weight, so those get a weight there and a factor of zero.
    factors = (spots[:, -1] > 0).astype(float)
    spots[factors == 0, -1] = 1

    set_ups = [column(name, values, count).tolist() for name, values in shared.items()]
    set_ups += column("isocenter_mm", isocenter_mm, count, 3).T.tolist()
    beams: dict[tuple[Any, ...], list[int]] = {}
    for spot, set_up in enumerate(zip(*set_ups, *_shifters(*shifter, count), strict=True)):
        beams.setdefault(set_up, []).append(spot)

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    names = [*shared, *(f"isocenter_{axis}_mm" for axis in "xyz")]
    writer.writerow(
        [*names, "range_shifter", "range_shifter_distance_mm", "patient_position", *own]
    )
    for number, (set_up, members) in enumerate(beams.items(), 1):
        start = (f"Beam {number}", *set_up[1:], patient_position)
        writer.writerows((*start, *spot) for spot in spots[members].tolist())
    places = np.argsort(np.concatenate(list(beams.values())))
    return text.getvalue(), (places.tolist(), factors.tolist())


def _shifters(
    ids: str | Sequence[str], distance_mm: ArrayLike | None, count: int
) -> tuple[list[str], list[float]]:
    listed = [ids] * count if isinstance(ids, str) else [str(name or "") for name in ids]
    if len(listed) != count:
        raise InputError(f"range_shifter has {len(listed)} entries; give one ID, or {count}")
    if distance_mm is None and any(listed):
        raise InputError("a range shifter needs range_shifter_distance_mm")
    given = column("range_shifter_distance_mm", 0 if distance_mm is None else distance_mm, count)
    return [name or "none" for name in listed], (given * [bool(name) for name in listed]).tolist()
