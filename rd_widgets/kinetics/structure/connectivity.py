"""What the connections of a scheme say without its rates (Section III.1 and Appendix B)."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from ...common.states import Array


def minimum_cover(connected: Array) -> tuple[Array, Array]:
    """The fewest substates that touch every x → y transition, as masks over x and over y.

    They number M̃_x and Ñ_y of Eqs. 6, B15 and B16, and together R(x,y) of Eqs. B13 and B14
    (König's theorem). Where there is a choice, initial substates of y are preferred, as in Section III.3.
    """
    neighbours = [np.flatnonzero(row).tolist() for row in connected]
    partner: dict[int, int] = {}

    def match(source: int, seen: set[int]) -> bool:
        for target in neighbours[source]:
            if target not in seen:
                seen.add(target)
                if target not in partner or match(partner[target], seen):
                    partner[target] = source
                    return True
        return False

    for source in range(len(neighbours)):
        match(source, set())
    # Alternating paths from the unmatched substates of y reach the final substates that must be covered.
    own = np.zeros(connected.shape[1], dtype=bool)
    own[list(partner)] = True
    while True:
        final = np.count_nonzero(connected[:, ~own], axis=1) > 0
        lost = [target for target, source in partner.items() if own[target] and final[source]]
        if not lost:
            return final, own
        own[lost] = False


def disjoint_paths(into: Array, within: Array, out: Array) -> int:
    """The generic rank of V_x (-K_y)⁻¹ V_y, and so of φ_xx: the most x → y → x paths that share no substate.

    The masks give the transitions from x into y, within y, and out of y back to x.
    """
    outer, inner = into.shape
    # Nodes: source, x on leaving, y on arriving, y on leaving, x on return, sink.
    leave, arrive, depart, back, sink = np.cumsum([1, outer, inner, inner, outer])
    capacity = np.zeros((sink + 1, sink + 1), dtype=np.int32)
    capacity[0, leave:arrive] = 1
    capacity[leave:arrive, arrive:depart] = into
    capacity[arrive:depart, depart:back] = np.eye(inner)
    capacity[depart:back, arrive:depart] = within
    capacity[depart:back, back:sink] = out
    capacity[back:sink, sink] = 1
    return int(maximum_flow(csr_array(capacity), 0, int(sink)).flow_value)
