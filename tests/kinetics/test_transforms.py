"""The quick likelihood of a corrected form, by Laplace transforms and rounded dwells, against the exact one."""

from dataclasses import replace

import numpy as np
import pytest

import rd_widgets as rd
from rd_widgets.inference.rd.intervals import Quadratic
from rd_widgets.inference.rd.objectives import ThroughObservation, through_generator
from rd_widgets.inference.rd.parameters import FormPoint
from rd_widgets.inference.rd.starts import from_form
from rd_widgets.observation.dwells import DwellList
from rd_widgets.observation.transforms import ApparentForm, ExponentialTerms, Inaccurate
from rd_widgets.phase_type.contours import ellipse, hyperbola

DEAD_TIME = 0.3


def test_the_contours_invert_a_sum_of_exponentials():
    rates, areas = np.array([7.0, 0.4, 2e-3]), np.array([-0.2, 0.7, 0.5])
    for contour, t in (
        (hyperbola(1.0, 1e4), np.geomspace(1, 1e4, 30)),
        (ellipse(-20.0, 2.0, 6.5), np.linspace(0, 3, 30)),
    ):
        transform = areas * rates @ (1 / (rates[:, None] + contour.nodes))
        decays = np.exp(-np.outer(t, rates))
        assert (contour.at(t) @ transform).real == pytest.approx(decays @ (areas * rates), abs=1e-7)


def random_point(sizes, components, random):
    """Rates from 3 to 0.01 for each dead time."""
    return FormPoint.joined(
        [
            (np.sort(10 ** random.uniform(-1.5, 1.0, count))[::-1], random.random((count, size, following)))
            for count, size, following in zip(components, sizes, sizes[::-1], strict=True)
        ]
    )


def seen(point, kind, cycles=400):
    record = rd.RDForm(point.passages()).simulate(cycles, seed=0)
    if kind == "frames":
        record = replace(record, durations=np.ceil(record.durations * 10) / 10, frame_time=0.1)
    record = record.with_dead_time(DEAD_TIME)
    if kind == "groups":
        return record.split(float(np.quantile(record.dwells("off"), 0.9)))
    cuts = np.linspace(0, record.durations.sum(), 9)[1:-1]
    return record.without(cuts, cuts + 0.5) if kind == "censored" else record


def terms_of(point):
    return [ExponentialTerms(point.rates[block[0]], point.areas[block]) for block in point.shape.blocks]


@pytest.mark.parametrize("kind", ["whole", "censored", "groups", "frames"])
@pytest.mark.parametrize("shape", [((1, 1), (1, 3)), ((2, 2), (2, 3)), ((3, 2), (2, 4))], ids=str)
def test_transforms_give_the_likelihood_and_gradient_of_the_generator(shape, kind):
    point = random_point(*shape, np.random.default_rng(shape))
    observation = DwellList(seen(point, kind), rounded=True)
    sequence = observation.sequence
    ApparentForm(terms_of(point), sequence.dead_time, sequence.longest)  # It would raise if it did not serve.
    value, d_logs, d_weights = ThroughObservation(observation)(point)
    expected = through_generator(point, observation.profile)
    assert value == pytest.approx(expected[0], abs=1e-3)
    assert d_logs == pytest.approx(expected[1], abs=1e-2)
    # Only changes that keep each substate's weights adding up to 1 have a meaning.
    difference = (d_weights - expected[2]) * point.shape.mask
    difference -= (difference * point.weights).sum(axis=(0, 2))[:, None] * point.shape.mask
    assert np.abs(difference).max() < 1e-2


def test_a_dwell_too_improbable_for_the_transforms_still_gets_its_likelihood():
    point = FormPoint.joined([(np.array([1.0]), np.ones((1, 1, 1)))] * 2)
    record = rd.Trajectory.from_dwells([1.0, 2.0, 0.5, 200.0, 1.0], dead_time=DEAD_TIME)
    observation = DwellList(record, rounded=True)
    with pytest.raises(Inaccurate):
        ApparentForm(terms_of(point), DEAD_TIME, observation.sequence.longest)
    exact = rd.Scheme.from_text("on: O\noff: C\nO <-> C 1 1").log_likelihood(record)
    assert ThroughObservation(observation)(point)[0] == pytest.approx(exact, abs=1e-6)


def test_rounding_the_dwells_moves_the_maximum_by_a_small_part_of_its_errors():
    scheme = rd.examples.scheme("cco")
    record = scheme.simulate(20_000).with_dead_time(scheme.mean("on") / 10)
    point = from_form(scheme.rd_form())
    exact, rounded = (ThroughObservation(DwellList(record, rounded=each)) for each in (False, True))
    quadratic = Quadratic(point, exact, len(record) / 2)
    difference = quadratic.local.gradient(rounded(point)) - quadratic.local.gradient(exact(point))
    assert np.linalg.norm(difference @ quadratic.axes) < 0.1
