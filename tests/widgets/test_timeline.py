"""The axis of a trace plot, on which a molecule keeps the stretches that were left out of it."""

import numpy as np
import pytest

import rd_widgets as rd
from rd_widgets.display.plotting.timeline import Timeline


@pytest.fixture(scope="module")
def record():
    """Two molecules of 60 s. The second is dark from 20 to 25 s, and bleaches at 50 s."""
    random, frames = np.random.default_rng(0), np.arange(600)
    efficiency = np.tile(0.25 + 0.5 * (frames // 20 % 2), (2, 1))
    lit = np.array([frames >= 0, (frames < 200) | ((frames >= 250) & (frames < 500))])
    donor, acceptor = (random.normal(1000 * lit * share, 30) for share in (1 - efficiency, efficiency))
    return rd.idealize(list(donor), 0.1, acceptor=list(acceptor))


def test_a_molecule_is_shown_on_its_own_clock(record):
    timeline = Timeline(record)
    np.testing.assert_allclose(timeline.left_out, [[80, 80], [105, 105]])
    timeline.show(1)
    assert timeline.extent == (0, 60) and timeline.reasons == ("dark", "bleached")
    np.testing.assert_allclose(timeline.left_out, [[20, 25], [50, 60]])
    np.testing.assert_allclose(timeline.to_record((10, 30)), [[70, 80], [80, 85]])
    np.testing.assert_allclose(timeline.from_record([(0, 61), (79, 82)]), [[0, 1], [19, 20], [25, 27]])
    for outline in (timeline.samples((0, 60)), timeline.signal((0, 60))):
        for time in (19, 27, 29, 47):
            near = outline.values[np.argmax(outline.times >= time)]
            assert near == pytest.approx(0.25 + 0.5 * (time // 2 % 2), abs=0.15)
    donor, _ = timeline.colours((0, 60))
    assert np.count_nonzero(np.isfinite(donor.values)) == 600


def test_the_amplitudes_are_those_of_the_molecule_by_state(record):
    timeline = Timeline(record)
    timeline.show(1)
    edges, counts = timeline.amplitudes(0, 1)
    centres = (edges[1:] + edges[:-1]) / 2
    assert counts["on"].sum() + counts["off"].sum() == 450
    assert [np.average(centres, weights=counts[x]) for x in ("on", "off")] == pytest.approx(
        [0.75, 0.25], abs=0.02
    )
    with pytest.raises(rd.InputError, match="0 to 1, not 2"):
        timeline.show(2)
