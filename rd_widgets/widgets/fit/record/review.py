"""Stepping through molecules or sweeps, and accepting or rejecting each."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import traitlets

from ....data.trajectory import Trajectory
from ....display.plotting.timeline import molecule_names, molecules_of
from ...parts.static import Scripted, script
from ..part import noun_for


class Review(Scripted):
    """A cell for each molecule, with buttons and keys. ``judged`` is given a molecule and whether it is accepted."""

    _esm = script(Path(__file__).with_name("review.js"))
    names: Any = traitlets.List(help="The name of each molecule, which may be empty.").tag(sync=True)
    noun = traitlets.Unicode("molecule", help="What a molecule is called.").tag(sync=True)
    current: Any = traitlets.Int(
        None, allow_none=True, help="The molecule that is shown, or None for all."
    ).tag(sync=True)
    rejected: Any = traitlets.List(help="The molecules that the user rejected.").tag(sync=True)
    unusable: Any = traitlets.List(help="The molecules that the idealiser left out whole.").tag(sync=True)

    def __init__(self, judged: Callable[[int, bool], object]) -> None:
        super().__init__()
        self.add_class("rd-review")
        self.on_msg(lambda _, verdict, buffers: judged(verdict["molecule"], verdict["accepted"]))

    def show_record(self, trajectory: Trajectory, current: int | None) -> None:
        """List the molecules of ``trajectory``, and turn to the ``current`` one."""
        names = molecule_names(trajectory)
        with self.hold_sync(), self.hold_trait_notifications():
            self.names = list(names)
            self.unusable = np.setdiff1d(np.arange(len(names)), molecules_of(trajectory)).tolist()
            self.noun, self.current = noun_for(trajectory), current
