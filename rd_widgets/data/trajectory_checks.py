"""Checks of the durations, segments and settings from which a trajectory is made."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..common.limits import MAX_DWELLS, check_dwell_count
from ..common.states import Array
from ..common.validation import checked_switch, checked_time

_EDGES = ("cut_start", "cut_end", "gap_before", "gap_after")


def checked_critical_time(value: Any, dead_time: float) -> float:
    """A critical time in seconds, which must be longer than the dead time."""
    if checked_time(value, "The critical time") <= dead_time:
        raise InputError(
            f"The critical time, {value:g} s, must be longer than the dead time, {dead_time:g} s."
        )
    return float(value)


def checked_durations(values: Any) -> Array:
    """Durations as a flat float array, which may share memory with ``values``."""
    try:
        count = len(values)
        durations = np.asarray(values if count <= MAX_DWELLS else (), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"Durations must be a list of numbers: {error}.") from None
    check_dwell_count(count)
    if durations.ndim != 1:
        raise InputError(
            f"Durations must be a flat list of numbers, not an array of shape {durations.shape}."
        )
    if not count:
        raise InputError("A trajectory needs at least one dwell, but the list of durations is empty.")
    if not (durations.min() > 0 and durations.max() < np.inf):
        index = int(np.argmin((durations > 0) & (durations < np.inf)))
        raise InputError(
            f"Durations must be positive and finite, but the one at index {index} is {durations[index]}."
        )
    return durations


def checked_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A trajectory's fields with their defaults filled in and their arrays made read-only."""
    durations = _frozen(checked_durations(fields["durations"]), float)
    is_on = _frozen(fields["is_on"], bool)
    if is_on.shape != durations.shape:
        raise InputError(f"There are {len(durations):,} durations but {is_on.size:,} states.")
    offsets = _frozen([0, len(durations)] if fields["offsets"] is None else fields["offsets"], np.intp)
    if (
        offsets.ndim != 1
        or len(offsets) < 2
        or offsets[0]
        or offsets[-1] != len(is_on)
        or np.diff(offsets).min() < 1
    ):
        raise InputError("The offsets of the segments must rise from 0 to the number of dwells.")
    repeats = is_on[1:] == is_on[:-1]
    repeats[offsets[1:-1] - 1] = False
    if repeats.any():
        raise InputError(
            f"On and off must alternate, but dwell {repeats.argmax() + 1} repeats the state before it."
        )
    checked: dict[str, Any] = {"durations": durations, "is_on": is_on, "offsets": offsets}
    for name in _EDGES:
        checked[name] = _frozen(np.zeros(len(offsets) - 1) if fields[name] is None else fields[name], bool)
        if checked[name].shape != (len(offsets) - 1,):
            raise InputError(f"{name} needs one value for each of the {len(offsets) - 1:,} segments.")
    checked["dead_time"] = checked_time(fields["dead_time"], "The dead time", zero=True)
    for name in ("critical_time", "frame_time"):
        label = f"The {name.replace('_', ' ')}"
        checked[name] = None if fields[name] is None else checked_time(fields[name], label)
    in_scheme = checked_switch(fields["gaps_in_scheme"], "gaps_in_scheme")
    checked["gaps_in_scheme"] = in_scheme or checked["critical_time"] is None
    return checked | {"notes": tuple(fields["notes"]), "warnings": tuple(fields["warnings"])}


def _frozen(values: Any, kind: type) -> Array:
    """A read-only array that no one else can write to."""
    array: Array = np.asarray(values, dtype=kind)
    if array.flags.writeable or array.base is not None:
        array = array.copy()
        array.flags.writeable = False
    return array
