"""Pictures, tables and pages that need neither a kernel nor the widget stack.

- ``graphs``: diagrams of schemes and RD forms, which are written as SVG directly.
- ``plotting``: the numbers behind every plot, and still charts of them, which matplotlib draws.
- ``results``: a result as text, HTML, CSV, a figure or a report.

The core reaches up to this package only when it is asked to print or plot, through ``results.text``,
``results.html`` and the modules of figures there.
"""
