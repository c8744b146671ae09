"""From data to a model (Section IV of the paper).

``choice`` picks the ``Observation`` through which a record is seen. ``rd`` fits its RD form, ``schemes`` the rates of
one scheme, and ``search`` every scheme. ``checks`` tests a fit, ``bootstrap`` resamples it, and ``comparison`` tests
two records against each other. ``profile`` serves their intervals.
"""
