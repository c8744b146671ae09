"""Starting points for a fit: from the spectra, or from a neighbouring form."""

from collections.abc import Iterator

import numpy as np

from ...common.errors import InputError
from ...common.states import STATES, Array
from ...kinetics.rd_form import RDForm
from .parameters import CLOSEST, FormPoint, FormShape

# Starts need only differ enough to reach different maxima. Scatters are standard deviations of logs.
_ORDERED_STARTS = (0, 3, 1, 2)  # Bit k says that state k's links run against the order of its time scales.
# How strongly an ordered start ties a substate to its own time scale.
_ENTRY_AFFINITY, _EXIT_AFFINITY = 3.0, 2.0
_SLIGHT, _OF_RATES, _MODERATE, _WIDE = 0.2, 0.3, 0.7, 1.2
_LEAST_WEIGHT = 0.002  # The optimiser leaves a weight of zero only slowly.
_NEW_WEIGHT = 0.15  # A new component's weight, as a fraction of its weaker neighbour's.
_FASTER, _SLOWER = 6.0, 3.0  # The factors by which a new outermost rate lies beyond the present ones.


def from_spectra(
    spectra: list[FormPoint], sizes: tuple[int, ...], random: np.random.Generator, number: int
) -> FormPoint:
    """A start in which each substate favours its own time scales. The first four link them in or against order."""
    parts = []
    for state, (spectrum, size, following) in enumerate(zip(spectra, sizes, sizes[::-1], strict=True)):
        count = len(spectrum.rates)
        places = np.linspace(0, 1, count)[:, None, None]
        entered, left = np.linspace(0, 1, size)[:, None], np.linspace(0, 1, following)
        if number < len(_ORDERED_STARTS):
            left = left[::-1] if _ORDERED_STARTS[number] >> state & 1 else left
            logs = -_ENTRY_AFFINITY * np.abs(places - entered) - _EXIT_AFFINITY * np.abs(places - left)
            logs = logs + _SLIGHT * random.normal(size=logs.shape)
            rates = spectrum.rates
        else:
            logs = _WIDE * (random.normal(size=(count, size, 1)) + random.normal(size=(count, 1, following)))
            logs = logs + _MODERATE * random.normal(size=logs.shape)
            rates = spread(spectrum.rates * np.exp(_OF_RATES * random.normal(size=count)))
        affinity = np.exp(logs)
        parts.append(
            (rates, (spectrum.weights + _LEAST_WEIGHT) * affinity / affinity.sum(axis=(1, 2), keepdims=True))
        )
    return FormPoint.joined(parts)


def from_areas(rates: Array, areas: Array) -> FormPoint:
    """The φ_x with about these rates and areas, in any order."""
    point = FormPoint.joined([(spread(rates), np.ones((len(rates), 1, 1)))])
    weights = np.linalg.solve(point.stage_areas, areas[np.argsort(-rates)])
    return FormPoint.joined([(point.rates, np.maximum(weights, 1e-9).reshape(-1, 1, 1))])


def spread(rates: Array) -> Array:
    """The rates in falling order, no two too close."""
    steps = 2 * CLOSEST * np.arange(len(rates))
    return np.exp(np.minimum.accumulate(np.log(np.sort(rates)[::-1]) + steps) - steps)


def from_neighbour(
    point: FormPoint, shape: FormShape, count: int, random: np.random.Generator
) -> Iterator[FormPoint]:
    """Starts of a neighbouring shape: ``count`` if it has more substates, and none if it has fewer."""
    more_substates = np.subtract(shape.sizes, point.shape.sizes)
    more_components = np.subtract(shape.components, point.shape.components)
    if more_substates.max() > 0:
        for _ in range(count):
            grown = point
            for state in np.repeat([0, 1], more_components).tolist():
                options = list(with_component(grown, state, random))
                grown = options[random.integers(len(options))]
            for state in np.flatnonzero(more_substates).tolist():
                grown = with_substate(grown, state, random)
            yield grown
    elif not more_substates.any():
        state = int(np.abs(more_components).argmax())
        yield from (
            with_component(point, state, random)
            if more_components[state] > 0
            else without_component(point, state)
        )


def with_component(
    point: FormPoint, state: int, random: np.random.Generator | None = None
) -> Iterator[FormPoint]:
    """Starts with a new rate before, between or after the present ones."""
    parts = point.parts()
    rates, weights = parts[state]
    for place, rate in enumerate([_FASTER * rates[0], *np.sqrt(rates[1:] * rates[:-1]), rates[-1] / _SLOWER]):
        near = weights[max(place - 1, 0) : place + 1]
        typical, weaker = near.mean(axis=0), near.sum(axis=(1, 2)).min()
        added = _NEW_WEIGHT * typical * weaker / max(typical.sum(), 1e-300) + 1e-4
        if random is not None:
            added = added * np.exp(random.normal(size=added.shape))
        new = np.insert(weights, place, added, axis=0)
        # Slower stages now include the new step; this keeps their densities as they were.
        if place < len(rates):
            skipped = weights[place:] * (rates[place:] / rate)[:, None, None]
            new[place:-1] += skipped
            new[place + 1 :] -= skipped
        parts[state] = spread(np.insert(rates, place, rate)), new
        yield FormPoint.joined(parts)


def without_component(point: FormPoint, state: int) -> Iterator[FormPoint]:
    """Starts with each two neighbouring rates merged."""
    parts = point.parts()
    rates, weights = parts[state]
    totals = weights.sum(axis=(1, 2)) + 1e-12
    for place in range(len(rates) - 1):
        both = slice(place, place + 2)
        new_rates, new = np.delete(rates, place), np.delete(weights, place, axis=0)
        new_rates[place] = 1 / np.average(1 / rates[both], weights=totals[both])
        new[place] = weights[both].sum(axis=0)
        parts[state] = new_rates, new
        yield FormPoint.joined(parts)


def with_substate(point: FormPoint, state: int, random: np.random.Generator) -> FormPoint:
    """A start with one substate split into two that differ a little."""
    parts = point.parts()
    (rates, leaving), (other_rates, arriving) = parts[state], parts[1 - state]
    twin = random.integers(leaving.shape[1])
    tilt = np.exp(
        _MODERATE * random.normal(size=leaving[:, :1].shape)
        + _MODERATE * random.normal(size=(len(rates), 1, 1))
    )
    fraction = 1 / (
        1 + np.exp(random.normal(size=arriving.shape[:2]) + random.normal(size=(len(other_rates), 1)))
    )
    leaving = np.concatenate([leaving, (leaving[:, [twin]] + 1e-3) * tilt], axis=1)
    arriving = np.dstack([arriving, arriving[:, :, twin] * fraction])
    arriving[:, :, twin] *= 1 - fraction
    parts[state], parts[1 - state] = (rates, leaving), (other_rates, arriving)
    return FormPoint.joined(parts)


def from_form(form: RDForm) -> FormPoint:
    """A form's own point, or one near it if its densities are not mixtures of stages."""
    if not isinstance(form, RDForm):
        raise InputError(f"The start must be an RDForm, not {type(form).__name__}.")
    parts = []
    for state in STATES:
        passage = form.passage(state)
        exact = (
            np.abs(form.spectrum(state).rates) if passage.expansion is None else np.abs(passage.expansion[0])
        )
        # Newton's form of exp(Kt): each rate in turn takes its part of what is left.
        rows, weights = passage.entry, []
        for rate in np.sort(exact)[::-1]:
            weights.append(rows @ passage.exits / rate)
            rows = rows + rows @ passage.generator / rate
        parts.append((spread(exact), np.clip(weights, 1e-12, 1)))
    return FormPoint.joined(parts)
