"""Leaving out, or subtracting, what is not the molecule's switching.

``colours``
    Dark frames and donor bleaching, from the sum of donor and acceptor; then the FRET efficiency.
``bleaching``
    A bleached or missing acceptor, and a single dye that bleaches to below both levels.
``ends``
    Bleaching and silence that look like an off dwell, and differ from one only in their length.
``still``
    Molecules that sit between the levels.
``left_out``
    The account of all that was left out.
``mains``, ``hum``, ``baseline``
    Mains hum and drift, which are subtracted.
"""
