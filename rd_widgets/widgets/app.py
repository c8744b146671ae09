"""The page that ``rd-widgets app`` serves."""

import ipywidgets as ipw

from .explorer import Explorer
from .fit.widget import FitWidget


def app() -> ipw.VBox:
    """An Explorer above a fit widget, which share their scheme."""
    explorer = Explorer()
    fitter = FitWidget(scheme=explorer.value)
    ipw.link((explorer, "value"), (fitter, "scheme"))
    return ipw.VBox(
        [ipw.HTML("<h2>Explore a scheme</h2>"), explorer, ipw.HTML("<h2>Fit a recording</h2>"), fitter]
    )
