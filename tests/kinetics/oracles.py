"""Independent answers: the matrix exponential, exact fractions and awkward schemes."""

from fractions import Fraction

import numpy as np
from scipy.linalg import expm, null_space

import rd_widgets as rd
from rd_widgets.common.states import PAIRS, other


def scheme_of(text):
    return rd.Scheme.from_text(text.replace(";", "\n"))


AWKWARD = {
    "equal rates in a chain": scheme_of("on: a b c; off: d e; a->b 5; b->c 5; c->d 5; d->e 2; e->a 2"),
    "nearly equal rates": scheme_of("on: a b c; off: d; a->b 5; b->c 5.00000001; c->d 5.00000003; d->a 2"),
    "close rates": scheme_of(
        "on: a b c; off: d e; a->b 5; b->c 5.0001; c->d 5.0003; b->e 1e-4; d->a 2; e->b 9"
    ),
    "nearly equal branches": scheme_of(
        "on: a b; off: c d; a->c 4; b->d 4.00000001; c->a 1; c->b 2; d->a 30; d->b 7"
    ),
    "one-way loop": scheme_of("on: a b c; off: d e; a->b 9; b->c 9; c->a 9; a->d 1; c->e 2; d->b 3; e->a 40"),
    "full symmetry": scheme_of("on: a b; off: c d; a<->b 1 1; c<->d 1 1; a<->c 1 1; b<->d 1 1"),
    "hidden memory": scheme_of("on: a b; off: c d; a->c 4; b->d 4; c->a 1; c->b 2; d->a 30; d->b 7"),
    "nine decades": scheme_of(
        "on: a b; off: c d e; a<->b 1e6 1e3; a<->c 1e5 1e6; b<->d 10 1; c<->e 1 1e-3; d<->e 1e2 1e-2"
    ),
}


class ByExpm:
    """Eqs. 2 and 3 and the likelihood, written as plainly as they can be."""

    def __init__(self, scheme):
        self.q = np.array(scheme.generator)
        self.block = {"on": slice(len(scheme.on)), "off": slice(len(scheme.on), None)}
        steady = null_space(self.q.T, rcond=1e-14)[:, -1]
        self.steady = steady / steady.sum()

    def part(self, x, y):
        return self.q[self.block[x], self.block[y]]

    def entry(self, x):
        flux = self.steady[self.block[other(x)]] @ self.part(other(x), x)
        return flux / flux.sum()

    def density(self, x, t):
        return expm(self.part(x, x) * t) @ self.part(x, other(x))

    def survival(self, x, t):
        return np.linalg.solve(-self.part(x, x), self.density(x, t))

    def mean(self, x):
        return self.entry(x) @ np.linalg.inv(-self.part(x, x)).sum(axis=1)

    def pdf(self, x, times):
        return np.array([(self.entry(x) @ self.density(x, t)).sum() for t in times])

    def joint_pdf(self, x, y, first, second):
        rows = np.array([self.entry(x) @ self.density(x, t) for t in first])
        if x == y:
            rows = rows @ self.survival(other(x), 0)
        return rows @ np.array([self.density(y, t).sum(axis=1) for t in second]).T

    def log_likelihood(self, durations, state="on", start=None, end=None):
        row, total = self.entry(state) if start is None else start, 0.0
        for t in durations:
            row = row @ self.density(state, t)
            total += np.log(row.sum())
            row, state = row / row.sum(), other(state)
        return total if end is None else total + np.log(row @ end)


def _echelon(matrix):
    rows, rank = [list(row) for row in matrix], 0
    for column in range(len(rows[0])):
        pivot = next((i for i in range(rank, len(rows)) if rows[i][column]), None)
        if pivot is not None:
            rows[rank], rows[pivot] = rows[pivot], rows[rank]
            top = rows[rank] = [value / rows[rank][column] for value in rows[rank]]
            for i, row in enumerate(rows):
                if i != rank and row[column]:
                    rows[i] = [a - row[column] * b for a, b in zip(row, top, strict=True)]
            rank += 1
    return np.array(rows[:rank], dtype=object)


def _powers(rows, matrix):
    blocks = [rows]
    for _ in matrix:
        blocks.append(blocks[-1] @ matrix)
    return _echelon(np.vstack(blocks))


def exact_ranks_and_sizes(scheme):
    """The four ranks, and the least size of each state of any form, with the rates read as decimals."""
    names, count = scheme.substates, len(scheme.on)
    q = np.array([[Fraction(repr(scheme.rates.get((a, b), 0))) for b in names] for a in names])
    q -= np.diag(q.sum(axis=1))
    equations = np.vstack([np.hstack([q.T, q[:, :1] * 0]), [Fraction(1)] * (len(q) + 1)])
    steady, block = _echelon(equations)[:, -1], {"on": slice(count), "off": slice(count, None)}
    k = {x: q[block[x], block[x]] for x in block}
    v = {x: q[block[x], block[other(x)]] for x in block}
    entry = {x: (steady[block[other(x)]] @ v[other(x)])[None] for x in block}
    past = {other(x): _powers(entry[x], k[x]) @ v[x] for x in block}
    future = {x: _powers(v[x].sum(axis=1)[None], k[x].T) for x in block}
    total = {x: _echelon(np.hstack([-k[x], v[x]]))[:, len(k[x]) :] for x in block}
    ranks = {
        (x, y): len(_echelon((past[other(x)] @ total[other(x)] if x == y else past[y]) @ future[y].T))
        for x, y in PAIRS
    }
    for _ in names:
        past = {other(x): _echelon(_powers(past[x], k[x]) @ v[x]) for x in block}
        future = {x: _powers(future[other(x)] @ v[x].T, k[x].T) for x in block}
    return ranks, {x: len(_echelon(past[x] @ future[x].T)) for x in block}
