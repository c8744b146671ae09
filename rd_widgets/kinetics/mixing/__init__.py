"""The freedom to mix the substates of an RD form, and the ways of using it up.

Invertible matrices S and T whose rows sum to 1 turn the on densities A(t) into S A(t) T⁻¹ and the off
densities B(t) into T B(t) S⁻¹. The process stays the same.

``densities`` tabulates a form's densities and mixes them. ``non_negative`` finds the best mixing among those
that leave no density negative. ``canonical`` and ``alignment`` say which is best.
"""
