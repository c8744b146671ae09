"""The two levels of a signal.

``search``, ``baum_welch``, ``significance``
    Whether two levels stand out from the noise, and roughly where.
``find``
    The levels and noise of each molecule, from the noise model that the fit uses too (``data.noise``).
``model``
    The result, and the most likely path that follows from it.
``checks``
    Which level is on, and signs that there are not just two steady levels.
"""
