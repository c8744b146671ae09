"""Phase-type distributions: the linear algebra of first-passage times in a Markov chain.

- ``first_passage``: ``Passage``, the matrix of densities of one dwell, and its expansion in exponentials.
- ``markov``: mean occupancies and steady states.
- ``propagator``: exp(Kt) at any times, for densities.
- ``expm_table``: exp(Mt) over an interval, with its adjoint, for likelihoods and their gradients.
- ``contours``: quadratures that invert a Laplace transform.
- ``dwell_densities``: the factor that each dwell contributes to a likelihood.
"""
