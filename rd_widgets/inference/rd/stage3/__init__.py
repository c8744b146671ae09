"""Stage 3: the form itself.

``forms``
    The way from the spectra and the ranks to a result.
``dwells``
    The search over shapes for a list of dwells.
``correction`` and ``correction_search``
    From the form of those dwells to the molecule's own, under a dead time.
``samples``
    The search for a sampled trace.
"""
