"""The RD form of a record, in the three stages of Section IV of the paper. ``fit`` runs them.

1. ``spectrum`` finds the exponentials of each dwell-time density.
2. ``ranks`` finds the ranks of the joint densities.
3. ``shapes`` searches the numbers of substates and components by BIC, with one of three ways to fit a shape:
   ``apparent`` for the dwells as they were seen, ``correction`` for the molecule's own form under a dead time, and
   ``samples`` for a sampled trace.

``parameters``, ``starts`` and ``objectives`` serve those fits. ``reporting`` turns a maximum into the canonical form
(``connections``) with its ``intervals``. ``finishing`` adds the comparison of molecules and the checks, and ``result``
and ``warnings`` are what the user sees.
"""
