"""Seeded random schemes, shared by the tests and the benchmarks."""

import numpy as np

import rd_widgets as rd


def random_scheme(rng, on_count, off_count, *, reversible=True, decades=3.0, extra=0.3, whole=None):
    """A connected scheme with rates spread evenly in the logarithm.

    A reversible one obeys detailed balance. Otherwise steps may be one-way. ``extra`` is the chance of
    each connection beyond those needed. With ``whole``, rates are whole numbers up to it, so that
    symmetries are common.
    """
    names = [f"O{i + 1}" for i in range(on_count)] + [f"C{i + 1}" for i in range(off_count)]
    order = [names[i] for i in rng.permutation(len(names))]
    more = [(a, b) for a in names for b in names if a != b and rng.random() < extra]

    def rate():
        return float(rng.integers(1, whole + 1) if whole else 10 ** rng.uniform(0, decades))

    if reversible or rng.random() < 0.5:
        edges = [(order[rng.integers(i)], order[i]) for i in range(1, len(order))]
        edges += [edge[::-1] for edge in edges]
    else:
        edges = list(zip(order, order[1:] + order[:1], strict=True))
    if reversible:
        links = sorted({tuple(sorted(edge)) for edge in edges + [(a, b) for a, b in more if a < b]})
        rates = {edge: rate() for link in links for edge in (link, link[::-1])}
        scheme = rd.Scheme(names[:on_count], names[on_count:], rates)
        return scheme if whole else scheme.with_detailed_balance()
    return rd.Scheme(names[:on_count], names[on_count:], {edge: rate() for edge in edges + more})


def random_sized_scheme(seed, most=4, **options):
    """A scheme of up to ``most`` substates in each state; reversible for even seeds unless told otherwise."""
    rng = np.random.default_rng(seed)
    options.setdefault("reversible", seed % 2 == 0)
    return random_scheme(rng, *rng.integers(1, most + 1, 2), **options)


def one_to_one_scheme(seed, links, *, decades=3.0):
    """A scheme with detailed balance in which gateway Oi is linked to gateway Ci, and to no other off substate.

    Each state has up to one more substate, and at least one state joins its gateways.
    """
    rng = np.random.default_rng(seed)
    names = [[f"{letter}{i + 1}" for i in range(links + rng.integers(2))] for letter in "OC"]
    edges, joined = list(zip(*(own[:links] for own in names), strict=True)), rng.integers(2)
    for side, own in enumerate(names):
        for i in range(1, len(own)):
            if side == joined or i >= links or rng.random() < 0.6:
                edges.append((own[rng.integers(i)], own[i]))
    rates = {edge: 10 ** rng.uniform(0, decades) for link in edges for edge in (link, link[::-1])}
    return rd.Scheme(*names, rates).with_detailed_balance()
