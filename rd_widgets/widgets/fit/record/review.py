"""Stepping through molecules or sweeps, and accepting or rejecting each."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import traitlets

from ....data.trajectory import Trajectory
from ....display.plotting.timeline import molecule_count, molecules_of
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
        count = molecule_count(trajectory)
        with self.hold_sync(), self.hold_trait_notifications():
            self.names = _names(trajectory)
            self.unusable = np.setdiff1d(np.arange(count), molecules_of(trajectory)).tolist()
            self.noun, self.current = noun_for(trajectory), current


def _names(trajectory: Trajectory) -> list[str]:
    """The name of each part of ``trajectory``, or an empty text. A segment of a list takes its molecule's."""
    if trajectory.recording is not None:
        return list(trajectory.recording.names)
    names = trajectory.molecule_names
    return [names[number] if names else "" for number in trajectory.molecules.tolist()]
