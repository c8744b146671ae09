import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rd_widgets as rd
from rd_widgets.common.states import STATES, other
from tests.kinetics.oracles import AWKWARD, ByExpm, scheme_of
from tests.random_schemes import random_sized_scheme


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("on: O; off: C; O <-> C -1 2", "from 'O' to 'C' is negative"),
        ("on: O; off: C; O <-> C 1 inf", "from 'C' to 'O' is not finite"),
        ("on: O; off: C; O <-> C nan 1", "from 'O' to 'C' is not finite"),
        ("on: O; off: C; O <-> C 1e99 1", "outside the limits"),
        ("on: O; off: C; O <-> X 1 2", "unknown substate, 'X'"),
        ("on: O; off: O C; O <-> C 1 2", "Duplicate substate: 'O'"),
        ("on: O P; O <-> P 1 2", "off state has no substate"),
        ("on: O; off: C T; O <-> C 1 2; C -> T 1", "trap: no transition leads from 'T'"),
        ("on: O; off: C S; O <-> C 1 2; S -> C 1", "leads into 'S'"),
        ("on: O X; off: C; O <-> C 1 2", "disconnected part: nothing joins 'X'"),
        ("on: O; off: C; O <-> C 1 2; O -> O 1", "to itself"),
        ("on: O; off: C; O <-> C 1 2; O -> C 3", "Line 4.*given twice"),
        ("on: O; off: C; O <-> C 1", "Line 3.*two rates"),
        ("on: O; off: C; O <-> C 1,5", "Line 3.*decimal point"),
        ("on: O; off: C; O -> C 1,5", "Line 3.*decimal point"),
        ("on: O; off: C; O -> C fast", "Line 3.*'fast' is not a number"),
        ('on: "O; off: C', "Line 1.*quotation"),
        ("O C 1", "Line 1.*expected"),
    ],
)
def test_bad_schemes_name_the_culprit(text, message):
    with pytest.raises(rd.InputError, match=message):
        scheme_of(text)


def test_too_many_substates_are_refused():
    with pytest.raises(rd.InputError, match="limit of 100"):
        rd.Scheme([f"O{i}" for i in range(10**5)], ["C"], {})


def test_fifty_substates():
    on, off = ([f"{letter}{i}" for i in range(25)] for letter in "OC")
    links = [
        *pairwise(on),
        *pairwise(off),
        *zip(on[::8], off[::8], strict=True),
    ]
    rng = np.random.default_rng(0)
    scheme = rd.Scheme(
        on, off, {edge: 10 ** rng.uniform(1, 2) for link in links for edge in (link, link[::-1])}
    )
    trajectory = scheme.simulate(10)
    assert scheme.rd_form().size("on") == scheme.ranks()["on", "on"] == 4
    assert scheme.log_likelihood(trajectory) == pytest.approx(
        ByExpm(scheme).log_likelihood(trajectory.durations)
    )


NAMES = st.text(st.characters(exclude_categories=["Cc", "Cs", "Zl", "Zp"]), min_size=1).filter(str.strip)
TRICKY = st.sampled_from(
    ["on", "off", "a->b", "a-", "<", ">", "1,5", "#", ":", '"', "\\", "→", "<img src=x>", "=1+1"]
)


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(NAMES | TRICKY, min_size=3, max_size=3, unique=True), st.floats(1e-20, 1e20))
def test_text_keeps_every_name_and_digit(names, rate):
    a, b, c = names
    scheme = rd.Scheme([a], [b, c], {(a, b): rate, (b, a): 0.1 + 0.2, (b, c): 1, (c, a): 3})
    assert rd.Scheme.from_text(scheme.to_text()) == scheme


def test_text_as_people_type_it():
    typed = "\ufeffON: O  # open\r\n\r\nOff: C1, C2\r\nO⇌C1 1e3, 19000\nC1->C2 1e4\nC1 <- C2 26"
    assert rd.Scheme.from_text(typed) == rd.examples.scheme("cco")


def test_a_scheme_is_immutable_and_edits_return_a_new_one():
    scheme = rd.examples.scheme("cco").with_positions({"O": (1, 2)})
    edited = scheme.with_rates({("O", "C1"): 2e3})
    assert (scheme.rates["O", "C1"], edited.rates["O", "C1"], edited.positions["O"]) == (1e3, 2e3, (1, 2))
    assert pickle.loads(pickle.dumps(scheme)).positions == scheme.positions
    assert len({scheme, rd.examples.scheme("cco"), edited}) == 2
    with pytest.raises(AttributeError):
        scheme.on = ("X",)
    with pytest.raises(TypeError):
        scheme.rates["O", "C1"] = 1


@pytest.mark.parametrize("name", ["flomenbom_silbey", "ch82", "figb2", "figb3"])
def test_the_path_representation_agrees_with_the_master_equation(name):
    scheme = rd.examples.scheme(name)
    oracle, t = ByExpm(scheme), np.geomspace(*scheme.time_range("on"), 5)
    for x in STATES:
        y = other(x)
        here, there = scheme.path_factors(x, t), scheme.path_factors(y, t)
        assert_allclose(np.einsum("imt,mj->ijt", here.through, here.jump), here.first_passage, atol=1e-200)
        onward = np.einsum("i,imt,mj->tj", here.entry, here.through, here.jump)
        assert_allclose(onward.sum(axis=1), oracle.pdf(x, t), rtol=1e-7)  # Eq. A1
        assert_allclose(
            onward @ there.first_passage.sum(axis=1), oracle.joint_pdf(x, y, t, t), rtol=1e-7
        )  # Eq. 5
        same = onward @ there.transfer @ here.first_passage.sum(axis=1)
        assert_allclose(same, oracle.joint_pdf(x, x, t, t), rtol=1e-7)  # Eq. A2


def test_detailed_balance_and_reversibility():
    glycine = rd.examples.scheme("glycine")
    balanced = glycine.with_detailed_balance(keep=[("AR", "AF")])
    assert not glycine.has_detailed_balance()
    assert balanced.has_detailed_balance() and balanced.is_reversible()
    assert [balanced.rates[edge] for edge in (("AR", "AF"), ("R", "AR"))] == [180, 17.7]
    flux = np.array(list(balanced.steady_state().values()))[:, None] * balanced.generator
    assert_allclose(flux, flux.T, rtol=1e-10)
    assert not rd.examples.scheme("flomenbom_silbey").is_reversible()
    assert all(random_sized_scheme(seed).rd_form().is_reversible() for seed in range(0, 20, 2))


def test_one_way_steps_can_be_reversible_at_the_on_off_level():
    scheme = AWKWARD["equal rates in a chain"]
    assert scheme.is_reversible() and not scheme.has_detailed_balance()
    with pytest.raises(rd.InputError, match="one-way step from 'a' to 'b'"):
        scheme.with_detailed_balance()
