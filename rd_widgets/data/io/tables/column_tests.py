"""What a column is, judged from its numbers, for when its title does not say."""

import numpy as np

from ....common.states import Array
from ..classes import MOST_CLASSES
from .table import PREVIEW, Column, Table

_SURE = 6  # Standard errors from which a correlation is believed; neighbouring steps are not independent.


def is_whole(column: Column) -> bool:
    return bool((column.preview == np.rint(column.preview)).all())


def is_constant(column: Column) -> bool:
    labels = _labels(column)
    return bool((labels == labels[:1]).all())


def is_counter(column: Column) -> bool:
    """Row numbers, which may start again."""
    steps = np.diff(column.preview)
    rising = steps[steps >= 0]
    return len(rising) >= max(2, 0.6 * len(steps)) and bool(np.mean(rising == 1) > 0.95) and is_whole(column)


def is_label(column: Column) -> bool:
    """Names or numbers of molecules: each fills one run of rows."""
    labels = _labels(column)
    runs = int(np.count_nonzero(np.diff(labels))) + 1
    few = runs <= len(column.values[:PREVIEW]) / 2
    return few and (column.is_text or is_whole(column)) and len(np.unique(labels)) == runs


def is_rising(column: Column) -> bool:
    """Times, which may start again or have lost digits."""
    steps = np.diff(column.preview)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(rises >= 6 + 4 * falls) and not is_label(column)


def is_clock(column: Column) -> bool:
    """Times that rise evenly."""
    times = column.preview
    if is_rising(column):
        reach = len(times) // 10 if np.mean(np.diff(times) == 0) > 0.1 else 40
        return _steady(np.diff(times), 0.2) or (
            len(times) > 100 and _steady(times[reach:] - times[:-reach], 0.08)
        )
    return len(times) > 5 and bool(np.ptp(np.diff(times)) < 1e-3 * (times[1] - times[0]))


def is_signal(column: Column) -> bool:
    """Samples resemble their neighbours. Alternating dwells, if anything, resemble the next but one."""
    values = column.preview
    if len(values) < 12 or column.is_text:
        return False
    values = np.clip(values, np.quantile(values, 0.005), np.quantile(values, 0.995))
    near, far = correlation(values[1:], values[:-1]), correlation(values[2:], values[:-2])
    return near > max(0.3, min(4 / len(values) ** 0.5, 0.6), far - 0.1)


def is_signed(column: Column) -> bool:
    """Durations whose sign gives the state."""
    signs = np.sign(column.preview)
    return len(signs) > 1 and bool(np.mean(signs[1:] * signs[:-1] < 0) > 0.8)


def is_positive(column: Column) -> bool:
    values = column.preview
    return not column.is_text and len(values) > 0 and bool(np.mean(np.sign(values)) > 0.7)


def class_count(column: Column) -> int:
    return len(np.unique(_labels(column)))


def state_likeness(column: Column) -> float:
    """Above 0 if the column could give the states of a dwell list, and higher the more it is like them."""
    labels = _labels(column)
    if len(labels) < 2:
        return 0.0
    classes = class_count(column)
    changes = float(np.mean(np.diff(labels) != 0))
    if column.is_text:
        return 4 + changes if 1 < classes <= MOST_CLASSES and changes > 0.2 else 0.0
    zeros = float(np.mean(labels == 0))
    if changes > 0.3 and classes == 2:
        return 2 + changes + (zeros > 0) * 0.5
    if changes > 0.3 and (0.15 < zeros < 0.85 or classes <= min(MOST_CLASSES, len(labels) / 4)):
        return 1 + (zeros > 0) * 0.5
    swings = np.mean(np.diff(labels > labels.mean()))
    return 0.5 if swings > 0.95 and len(labels) > 10 else 0.0


def are_mirrored(a: Column, b: Column) -> bool:
    """Whether two signals step at the same moments in opposite directions, as a donor and its acceptor do."""
    both = np.column_stack([a.values[:PREVIEW], b.values[:PREVIEW]]).astype(float)
    both = both[(abs(both) < 1e70).all(axis=1)]
    if len(both) < 20 or any(correlation(side[1:], side[:-1]) < 0 for side in both.T):
        return False
    steps = both[5:] - both[:-5]
    if correlation(*steps.T) < -min(_SURE / len(both) ** 0.5, 0.7) and correlation(*both.T) < -0.3:
        return True
    for size in (1, 4, 16, 64):  # In few photons, the steps show only in the means of several bins.
        means = both[: len(both) // size * size].reshape(-1, size, 2).mean(axis=1)
        products = (means[3:] - means[:-3]).prod(axis=1)
        if products.sum() < -_SURE * np.sqrt(products @ products):
            return True
    return False


def correlation(a: Array, b: Array) -> float:
    a, b = a - a.mean(), b - b.mean()
    size = np.sqrt(a @ a) * np.sqrt(b @ b)
    return float(a @ b / size) if size else 0.0


def resolution(values: Array) -> float:
    """The last decimal place to which these numbers were written, or 0 if there are more than nine."""
    values = values[:: len(values) // PREVIEW | 1]
    for places in range(10):
        scaled = values * 10.0**places
        if (abs(scaled - np.rint(scaled)) <= 1e-13 * abs(scaled)).all():
            return 10.0**-places
    return 0.0


def grouped(table: Table, segments: list[Column]) -> Table:
    """Rows of several molecules that take turns, brought together. Other tables are left as they are."""
    if len(segments) != 1 or not segments[0].filled.all():
        return table
    labels = segments[0].labels()
    if np.count_nonzero(np.diff(labels)) < len(labels) / 2:
        return table
    _, first_rows, molecules = np.unique(labels, return_index=True, return_inverse=True)
    return table.taken(np.argsort(first_rows[molecules], kind="stable"))


def _labels(column: Column) -> Array:
    if not column.is_text or column.codes is None:
        return column.preview
    codes = column.codes[:PREVIEW]
    return codes[codes >= 0]


def _steady(steps: Array, spread: float) -> bool:
    middle = np.median(steps)
    return bool(middle > 0 and np.mean(abs(steps - middle) <= spread * middle) > 0.8)
