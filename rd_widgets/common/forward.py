"""The forward and backward recursions of hidden Markov models.

The likelihood of a record is a long product of small matrices, one for each dwell or frame. A loop over time is
slow in NumPy, so the work is vectorised in one of two ways.

- ``Tree`` multiplies neighbours pairwise, level by level, and goes back down for the gradient. ``Chain`` finishes
  a product, and ``RepeatedProduct`` first multiplies each distinct pair only once. For n hidden states this costs
  n³ a step.
- ``forward_backward`` is the scaled recursion, at n² a step, run on many stretches of the record side by side. It
  serves where n is in the tens.

With two hidden states one number per step suffices. ``two_state_forward_backward`` and ``two_state_viterbi``, which
the idealiser uses, are those scalar recursions, also run on many stretches side by side.

Matrices are indexed [from, to, time]. Within a tree, time is in ``tree_order``, in which the neighbours to be
multiplied are always the first and the second half of an array.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array

from .states import Array

# Until it has freed one large block, glibc returns a few megabytes to the system after every evaluation, and
# the page faults of fetching them again cost a fifth of the time. This block is never touched.
np.empty(2**21)

BLOCK = 128  # The two-state forward-backward takes stretches of this length as independent.

# Four factors of any likely size can be multiplied as they are, and 32 that have been scaled to sum to 1.
_FIRST_RESCALED, _LEVELS_APART = 2, 5
_SAFE = 1e120  # Within this factor of 1, no element that matters can have underflowed on the way.
_TOP_WIDTH = 64  # A tree stops at about this many matrices, so that little padding is needed.
_LARGE = 6  # From this size on, BLAS on each matrix beats NumPy along the time axis.
# A pair that is looked up costs over twice a plain one, so the distinct ones must be few.
_MOST_DISTINCT = 0.4


@lru_cache(maxsize=64)
def tree_order(width: int, levels: int) -> Array:
    """The positions in time of ``width * 2**levels`` factors that are to be reduced to ``width``."""
    order = np.arange(width)
    for _ in range(levels):
        order = np.concatenate([2 * order, 2 * order + 1])
    return order


def tree_layout(count: int) -> tuple[int, Array]:
    """The levels of a tree for ``count`` factors, and its ``tree_order``, which may need some padding."""
    levels = ((count - 1) // _TOP_WIDTH).bit_length()
    return levels, tree_order(-(-count // 2**levels), levels)


def _is_stacked(matrices: Array) -> bool:
    """Whether the matrices are large, and stored one after another as BLAS needs them."""
    return len(matrices) >= _LARGE and matrices.strides[2] > max(matrices.strides[:2])


def multiply(first: Array, second: Array) -> Array:
    """The product of two matrices at each time."""
    if _is_stacked(first):
        return (first.transpose(2, 0, 1) @ second.transpose(2, 0, 1)).transpose(1, 2, 0)
    return np.einsum("ijn,jkn->ikn", first, second)


def row_times(rows: Array, matrices: Array) -> Array:
    """A row vector, shape (from, time), times a matrix at each time."""
    if _is_stacked(matrices):
        return (np.ascontiguousarray(rows.T)[:, None] @ matrices.transpose(2, 0, 1))[:, 0].T
    return np.einsum("in,ijn->jn", rows, matrices)


def times_column(matrices: Array, columns: Array) -> Array:
    """A matrix times a column vector, shape (to, time), at each time."""
    if _is_stacked(matrices):
        return (matrices.transpose(2, 0, 1) @ np.ascontiguousarray(columns.T)[:, :, None])[:, :, 0].T
    return np.einsum("ijn,jn->in", matrices, columns)


def conditional_logs(forward: Array, matrices: Array) -> Array:
    """The log-likelihood of each step given all before it, from the ``forward`` vectors in any scaling."""
    return np.log(row_times(forward, matrices).sum(axis=0) / forward.sum(axis=0))


class Tree:
    """Multiplies neighbours pairwise, ``levels`` times. The product is ``top * exp(log_scale)``.

    Only a few levels are rescaled, unless that comes near underflow.
    """

    def __init__(self, factors: Array, levels: int) -> None:
        if not self._reduce(factors, levels, careful=False):
            self._reduce(factors, levels, careful=True)

    def _reduce(self, matrices: Array, levels: int, *, careful: bool) -> bool:
        self._levels: list[tuple[Array, Array | None]] = []
        self.log_scale = 0.0
        for level in range(levels + 1):
            if level:
                half = matrices.shape[2] // 2
                matrices = multiply(matrices[:, :, :half], matrices[:, :, half:])
            inverse = None
            if careful or level % _LEVELS_APART == _FIRST_RESCALED or level == levels:
                size = np.abs(matrices).sum(axis=(0, 1))
                if not (careful or (size.min() > 1 / _SAFE and size.max() < _SAFE)):
                    return False
                inverse = 1 / size
                matrices = matrices * inverse
                self.log_scale += np.log(size).sum()
            self._levels.append((matrices, inverse))
        self.top = matrices
        return True

    def descend(self, forward: Array, backward: Array) -> tuple[Array, Array]:
        """From the forward and backward vectors of each top matrix to those of each factor.

        Given forward · top · backward = 1, the gradient of lnL in a factor is forward ⊗ backward.
        """
        for level in reversed(range(len(self._levels))):
            inverse = self._levels[level][1]
            if inverse is not None:
                forward = forward * inverse
            if level:
                below = self._levels[level - 1][0]
                half = below.shape[2] // 2
                forward, backward = (
                    np.concatenate([forward, row_times(forward, below[:, :, :half])], axis=1),
                    np.concatenate([times_column(below[:, :, half:], backward), backward], axis=1),
                )
        return forward, backward


class Chain:
    """The product of matrices (n, n, time) in time order. ``log_value`` is the log of the sum of its first row."""

    def __init__(self, matrices: Array) -> None:
        size, _, self._count = matrices.shape
        levels = (self._count - 1).bit_length()
        padded = np.empty((size, size, 2**levels))
        padded[:, :, : self._count] = matrices
        padded[:, :, self._count :] = 1 / size
        self._order = tree_order(1, levels)
        self._tree = Tree(padded.take(self._order, axis=2), levels)
        self._value = self._tree.top[0].sum()
        self.log_value = float(np.log(self._value) + self._tree.log_scale)

    def vectors(self) -> tuple[Array, Array]:
        """The forward and backward vectors (n, time) of each matrix, scaled as in ``Tree.descend``."""
        size = len(self._tree.top)
        forward, backward = self._tree.descend(np.eye(size, 1) / self._value, np.ones((size, 1)))
        back = self._order[: self._count]  # Reversing bits twice restores the order.
        return forward.take(back, axis=1), backward.take(back, axis=1)


class RepeatedProduct:
    """The product of a long ``sequence`` of indices into a table of ``size`` matrices.

    In the lower levels of the tree, a pair that occurs many times is multiplied once. So a trace with little noise
    costs about as much as its dwells, however many frames it has. What is left of the sequence has a factor for each
    ``span`` places, which is a power of two and at most ``longest_span``.
    """

    def __init__(self, sequence: Array, size: int, longest_span: float = np.inf) -> None:
        self._pairings: list[tuple[_Lookup, _Lookup]] = []
        # The identity pads each level. A level ends with a product of such fillers, which is the filler of the next.
        sequence, filler, size, self.span = sequence.astype(np.intp), size, size + 1, 1
        while len(sequence) > _TOP_WIDTH and self.span < longest_span:
            pairs = np.concatenate([sequence, np.full(2 + len(sequence) % 2, filler)]).reshape(-1, 2).T
            distinct, places = _distinct(pairs[0] * size + pairs[1], size**2)
            if len(distinct) > _MOST_DISTINCT * len(places):
                break
            left, right = (_Lookup(indices, size) for indices in np.divmod(distinct, size))
            sequence, filler, size, self.span = places[:-1], places[-1], len(distinct), 2 * self.span
            self._pairings.append((left, right))
        self._count, (self._levels, self._order) = len(sequence), tree_layout(len(sequence))
        padded = np.append(sequence, np.full(len(self._order) - len(sequence), filler))
        self._factors = _Lookup(padded[self._order], size)

    def __call__(self, table: Array, weights: Array | None = None) -> tuple[float, Array]:
        """The log of the sum of the product's first row, and its gradient in ``table`` (n, n, size).

        The gradient may give each factor its place in ``weights``, which change only where the past is forgotten.
        """
        factors, log_scales, kept = self._paired(table)
        tree = Tree(factors, self._levels)
        chain = Chain(tree.top)
        forward, backward = tree.descend(*chain.vectors())
        if weights is not None:
            forward = forward * weights.take(self._order, mode="clip")
        gradient = self._factors.adjoint(_outer(forward, backward))
        for left, right in reversed(self._pairings):
            first, second, sizes = kept.pop()
            gradient /= sizes
            d_first = multiply(gradient, second.swapaxes(0, 1))
            gradient = left.adjoint(d_first) + right.adjoint(multiply(first.swapaxes(0, 1), gradient))
        return float(log_scales.sum() + tree.log_scale + chain.log_value), gradient[:, :, :-1]

    def by_factor(self, table: Array) -> Array:
        """The log-likelihood of each factor given all before it."""
        factors, log_scales, _ = self._paired(table)
        tree, logs = Tree(factors, self._levels), np.empty(len(self._order))
        forward = tree.descend(*Chain(tree.top).vectors())[0]
        logs[self._order] = conditional_logs(forward, factors) + log_scales
        return logs[: self._count]

    def _paired(self, table: Array) -> tuple[Array, Array, list[tuple[Array, Array, Array]]]:
        """The factors in tree order, the logs of the scales that they lack, and what the gradient needs."""
        table, kept = np.dstack([table, np.eye(len(table))]), []
        log_scales = np.zeros(table.shape[2])
        for left, right in self._pairings:
            factors = left.of(table), right.of(table)
            table = multiply(*factors)
            sizes = np.abs(np.einsum("ijn->n", table)) + 1e-300
            table /= sizes
            log_scales = log_scales.take(left.indices) + log_scales.take(right.indices) + np.log(sizes)
            kept.append((*factors, sizes))
        return self._factors.of(table), log_scales.take(self._factors.indices), kept


class _Lookup:
    """Indices into a table of ``count`` matrices. Large matrices come out stacked."""

    def __init__(self, indices: Array, count: int) -> None:
        self.indices, self._count = indices, count

    def of(self, table: Array) -> Array:
        if len(table) < _LARGE:
            return table.take(self.indices, axis=2)
        return table.transpose(2, 0, 1).take(self.indices, axis=0).transpose(1, 2, 0)

    def adjoint(self, gradient: Array) -> Array:
        """From the gradient in the matrices that were looked up to that in the table."""
        size = len(gradient)
        if size < _LARGE:
            sums = [np.bincount(self.indices, row, self._count) for row in gradient.reshape(size**2, -1)]
            return np.reshape(sums, (size, size, -1))
        summed = self._adder @ gradient.transpose(2, 0, 1).reshape(-1, size**2)
        return summed.reshape(-1, size, size).transpose(1, 2, 0)

    @cached_property
    def _adder(self) -> csr_array:
        count = len(self.indices)
        return csr_array((np.ones(count), (self.indices, np.arange(count))), (self._count, count))


def _outer(rows: Array, columns: Array) -> Array:
    if len(rows) < _LARGE:
        return rows[:, None] * columns
    return np.einsum("in,jn->nij", rows, columns, order="C").transpose(1, 2, 0)


def _distinct(codes: Array, bound: int) -> tuple[Array, Array]:
    """``np.unique`` with its inverse; by counting, where the codes are few enough."""
    if bound > 8 * len(codes):
        return np.unique(codes, return_inverse=True)
    present = np.zeros(bound, dtype=bool)
    present[codes] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[codes]


def forward_backward(transitions: Array, emissions: Array, burn_in: int) -> tuple[Array, Array, Array]:
    """The scaled forward-backward recursion, on stretches of a record side by side.

    Parameters
    ----------
    transitions : ndarray, shape (phases, levels, phases, levels)
        The weight of a step to the hidden state on the first two axes from that on the last two.
    emissions : ndarray, shape (frames, levels, stretches)
        The weight of each frame's value, which depends on the level alone.
    burn_in : int
        Each stretch is conditioned on so many first frames, which do not count in lnL.

    Returns
    -------
    logs : ndarray, shape (frames - burn_in, stretches)
        The log-likelihood of each frame given those before it. Their sum is lnL.
    d_transitions, d_log_emissions : ndarray
        The gradients of lnL.
    """
    (frames, levels, stretches), phases = emissions.shape, len(transitions)
    matrix, ones = transitions.reshape(phases * levels, -1), np.ones(phases * levels)
    forward, sums = np.empty((frames + 1, phases, levels, stretches)), np.empty((frames, stretches))
    flat = forward.reshape(frames + 1, -1, stretches)
    forward[0] = 1 / len(matrix)
    for t in range(frames):
        np.matmul(matrix, flat[t], out=flat[t + 1])
        forward[t + 1] *= emissions[t]
        flat[t + 1] *= 1 / np.matmul(ones, flat[t + 1], out=sums[t])
    scaled, posteriors = emissions / sums[:, None], np.empty(emissions.shape)
    backward, d_matrix = np.ones(forward.shape[1:]), np.zeros(matrix.shape)
    for t in reversed(range(frames)):
        if t == burn_in - 1:  # The likelihood of the burn-in is divided out.
            backward -= 1
        np.add.reduce(backward * forward[t + 1], out=posteriors[t])
        backward *= scaled[t]
        weighted = backward.reshape(-1, stretches)
        d_matrix += weighted @ flat[t].T
        backward = (matrix.T @ weighted).reshape(backward.shape)
    return np.log(sums[burn_in:]), d_matrix.reshape(transitions.shape), posteriors


def two_state_forward_backward(densities: Array, linked: Array, leaving: Array) -> tuple[Array, Array, float]:
    """The forward-backward algorithm for two states, in independent blocks of ``BLOCK`` samples.

    Parameters
    ----------
    densities : ndarray, shape (2, samples)
        The emission density of each sample in each state.
    linked : ndarray of bool, shape (samples,)
        Whether each sample follows the one before. Any other starts at steady state.
    leaving : ndarray, shape (2,)
        The probability per sample of a transition out of each state.

    Returns
    -------
    posterior : ndarray, shape (samples,)
        The probability of the second state.
    transitions : ndarray, shape (2, 2)
        The expected number of transitions out of each state, and then that of steps that begin in each.
    log_likelihood : float
        The log-likelihood of all the samples.
    """
    count = len(linked)

    def folded(values: Array, filler: float) -> Array:
        height = min(BLOCK, count)
        return np.pad(values, (0, -count % height), constant_values=filler).reshape(-1, height).T.copy()

    odds, links = folded(densities[0] / densities[1], 1.0), folded(linked.astype(float), 0.0)
    links[0] = 0
    steady, persistence = leaving[0] / leaving.sum(), (1 - leaving.sum()) * links
    prior, filtered, last = np.empty_like(odds), np.empty_like(odds), steady
    for t in range(len(odds)):
        prior[t] = predicted = steady + persistence[t] * (last - steady)
        filtered[t] = last = predicted / (predicted + (1 - predicted) * odds[t])
    log_likelihood = np.log(prior + (1 - prior) * odds).sum() + np.log(densities[1]).sum()

    came_up = links[1:] * (1 - filtered[:-1]) * leaving[0] / prior[1:]
    came_down = links[1:] * filtered[:-1] * leaving[1] / (1 - prior[1:])
    base, slope = came_down + (1 - links[1:]) * filtered[:-1], links[1:] - came_up - came_down
    on = filtered.copy()
    for t in reversed(range(len(base))):
        on[t] = base[t] + slope[t] * on[t + 1]
    on = np.clip(on, 0, 1)
    switches = [(came_up * on[1:]).sum(), (came_down * (1 - on[1:])).sum()]
    occupancies = [((1 - on[:-1]) * links[1:]).sum(), (on[:-1] * links[1:]).sum()]
    return on.T.ravel()[:count], np.array([switches, occupancies]), float(log_likelihood)


def two_state_viterbi(
    log_ratios: Array, leaving: Array, firsts: Array, lasts: Array, lead: float = 0.0
) -> tuple[Array, Array, float]:
    """The forward pass of the Viterbi algorithm for two states, over one chunk of samples.

    Only the lead d in log-likelihood of the best path into the second state over that into the first matters. It
    obeys d[t] = clip(d[t - 1] + stay, floor, ceiling) + log_ratios[t]. Where the clip acts, both paths have come
    from the same state, so that sample is decided. Any other has the state of the next decided one.

    Parameters
    ----------
    log_ratios : ndarray, shape (samples,)
        The log-likelihood ratio of the second state to the first.
    leaving : ndarray, shape (2,)
        The probability per sample of a transition out of each state.
    firsts, lasts : ndarray of int
        The samples at which a trace begins, at steady state, and at which one ends.
    lead : float
        The lead that the chunk before returned.

    Returns
    -------
    decided, second : ndarray of bool, shape (samples,)
        Which samples are decided, and which of those are in the second state.
    lead : float
        The lead to give with the next chunk.
    """
    (up, down), (stay_first, stay_second) = np.log(leaving), np.log1p(-leaving)
    stay, floor, ceiling = stay_second - stay_first, up - stay_first, stay_second - down
    floors, ceilings = np.full(len(log_ratios), floor), np.full(len(log_ratios), ceiling)
    floors[firsts] = ceilings[firsts] = up - down
    leads = _clipped_sums(log_ratios + stay, floors, ceilings, lead)
    decided, second = (leads >= ceiling) | (leads <= floor), leads >= ceiling
    decided[lasts], second[lasts] = True, leads[lasts] > stay
    return decided, second, float(leads[-1])


def _clipped_sums(terms: Array, floors: Array, ceilings: Array, before: float) -> Array:
    """Solve the recursion s[t] = clip(s[t - 1], floors[t], ceilings[t]) + terms[t].

    Any run of such steps is one step of the same kind. So the runs are first reduced side by side, then
    chained, and then filled in side by side.
    """
    count = len(terms)
    height = int(np.sqrt(count / 8)) + 1
    terms, floors, ceilings = (
        np.pad(a, (0, -count % height)).reshape(-1, height).T.copy() for a in (terms, floors, ceilings)
    )

    def through(sums: Array) -> Iterator[Array]:
        for term, floor, ceiling in zip(terms, floors, ceilings, strict=True):
            sums = np.minimum(np.maximum(sums, floor), ceiling) + term
            yield sums

    *_, (least, most) = through(np.array([[-np.inf], [np.inf]]))
    entries = [before]
    for total, low, high in zip(terms.sum(axis=0).tolist(), least.tolist(), most.tolist(), strict=True):
        entries.append(min(max(entries[-1] + total, low), high))
    return np.array(list(through(np.array(entries[:-1])))).T.ravel()[:count]
