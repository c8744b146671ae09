"""Reduced-dimensions (RD) forms of two-state single-molecule data.

Names are imported on first use, so the widget stack loads only when a widget is asked for.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "InputError": "common.errors",
    "AmbiguousInput": "common.errors",
    "Cancelled": "common.errors",
    "Trajectory": "data.trajectory",
    "read_trajectory": "data.io.reading",
    "write_trajectory": "data.io.writing",
    "idealize": "data.idealization.idealize",
    "Scheme": "kinetics.scheme",
    "RDForm": "kinetics.rd_form",
    "equivalent": "kinetics.comparison.equivalence",
    "estimate_spectrum": "inference.rd.stage1_spectrum",
    "estimate_ranks": "inference.rd.stage2_ranks",
    "fit": "inference.rd.fit",
    "check_fit": "inference.checks",
    "bootstrap": "inference.bootstrap",
    "fit_scheme": "inference.schemes.fit",
    "mimic": "inference.schemes.mimic",
    "count_schemes": "inference.search.topologies",
    "search_schemes": "inference.search.search",
    "save": "storage.documents",
    "load": "storage.documents",
    "Explorer": "widgets.explorer",
    "SchemeEditor": "widgets.scheme_editor",
    "RateSliders": "widgets.rate_sliders",
    "DensityPlot": "widgets.plots.density",
    "JointDensityPlot": "widgets.plots.joint_density",
    "RankPlot": "widgets.plots.rank",
    "RDFormGraph": "widgets.plots.rd_form_graph",
    "TrajectoryPlot": "widgets.plots.trajectory",
    "StabilityPlot": "widgets.plots.stability",
    "FitWidget": "widgets.fit.widget",
    "Comparison": "widgets.comparison",
}

__all__ = ["examples", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "examples":
        return import_module(".examples", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)


def load_ipython_extension(shell: Any) -> None:
    """Register the ``%%scheme`` cell magic; called by ``%load_ext rd_widgets``."""
    import_module(".magics", __name__).register(shell)
