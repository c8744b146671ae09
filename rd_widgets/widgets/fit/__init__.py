"""The fit widget, which follows the job: data, selection, fit, mechanism, export.

``state`` holds what has been done, and writes it out as Python. ``record`` shows the first two steps,
``result`` the fit and the export, and ``mechanism`` the rest. Each page redraws itself from the state.
"""
