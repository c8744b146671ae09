"""How an instrument turns a process into a record, and the likelihood that follows.

Every fit, check and plot asks an ``Observation`` (``base``). ``inference.choice`` chooses one for a record.

``dwells``
    A list of dwells. ``sequence`` multiplies their densities, which are those of ``ideal`` dwells, of
    ``missed_events`` under a dead time, or of ``frame_counts``. ``transforms`` has a form's missed events sooner.
``dead_time``
    The dead time at which a trace is taken as such a list.
``independent``
    Frames with independent noise. ``binning`` prepares them, and ``emissions`` has the kinds of noise.
``filtered``
    A trace that switches as fast as its filter, which is deconvolved.

The last two share ``samples``, ``exposure`` and ``edges``.
``molecules`` gives the likelihood of each molecule of a pool, through any of them.
"""
