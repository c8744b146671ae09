import numpy as np
import pytest
from numpy.testing import assert_allclose

import rd_widgets as rd
from rd_widgets.common.states import PAIRS, STATES


@pytest.mark.parametrize(
    ("name", "rank", "state", "milliseconds"),
    [
        ("ch82", 2, "off", [0.0525989, 0.484747, 3789.38]),
        ("cco", 1, "off", [0.0344721, 58.7226]),
        ("coc", 1, "off", [0.0344721, 58.7226]),
        ("del_castillo_katz", 1, "off", [0.0588031, 22.6745]),
        ("acetylcholine", 3, "on", [0.02, 0.166667, 0.5]),
    ],
)
def test_published_time_constants(name, rank, state, milliseconds):
    scheme = rd.examples.scheme(name)
    assert scheme.ranks()["on", "off"] == rank
    assert_allclose(1e3 / scheme.spectrum(state).rates, milliseconds, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "rank", "means"), [("glycine", 3, [0.258539, 27.6995]), ("bk", 5, [4.21218, 8.89593])]
)
def test_published_means(name, rank, means):
    scheme = rd.examples.scheme(name)
    assert scheme.ranks()["on", "off"] == rank
    assert_allclose([1e3 * scheme.mean(state) for state in STATES], means, rtol=1e-5)


@pytest.mark.parametrize(
    ("names", "rank", "components"), [(["fig2a", "fig2b", "fig2c"], 1, 2), (["fig2e", "fig2f"], 2, 3)]
)
def test_figure_2_shows_equivalent_schemes(names, rank, components):
    first, *rest = map(rd.examples.scheme, names)
    t = np.geomspace(1e-3, 1, 5)
    assert set(first.ranks().values()) == {rank}
    assert [len(first.spectrum(state).rates) for state in STATES] == [components] * 2
    for scheme in rest:
        for pair in PAIRS:
            assert_allclose(scheme.joint_pdf(*pair, t, t), first.joint_pdf(*pair, t, t), rtol=1e-10)


@pytest.mark.parametrize("name", ["fig3a", "fig3b", "fig3c"])
def test_figure_3_shares_ranks_and_component_counts(name):
    scheme = rd.examples.scheme(name)
    assert set(scheme.ranks().values()) == {len(scheme.spectrum(state).rates) for state in STATES} == {2}


def test_every_example_is_described_and_an_unknown_name_lists_them():
    assert all(rd.examples.description(name) and rd.examples.scheme(name) for name in rd.examples.names())
    with pytest.raises(rd.InputError, match="flomenbom_silbey"):
        rd.examples.scheme("nothing")
