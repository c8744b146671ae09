"""The RD form of a record, in the three stages of Section IV.

``fit`` runs them: ``stage1_spectrum`` finds the exponentials of each dwell-time density, ``stage2_ranks`` the ranks
of the joint densities, and ``stage3`` the form. ``form`` holds the machinery of that last stage.
"""
