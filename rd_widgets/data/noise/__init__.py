"""What an instrument adds to a two-state signal. The idealiser and the likelihood of the samples share it.

``levels``
    The two levels of each molecule and the noise about them, Gaussian or photon counts.
``correlation``
    How many samples the noise remembers.
``edges``
    How long a step takes to rise.
``aperture``
    When, within a frame, the instrument looks at the molecule.
``emission``
    The chance of each value of a frame, given the share of it that was spent on.
``multiplying``
    The same for a camera with a multiplying register.
``binning``
    A recording as independent frames in a few bins, with the emission and aperture that suit it.
``filtering``
    A recording that switches too fast to be averaged, and the filter and noise that are fitted to it instead.
"""
