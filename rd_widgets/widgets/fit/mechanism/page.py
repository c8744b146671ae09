"""The step Mechanism: a scheme to draw, constrain and fit, and the search for others."""

from typing import Any

import ipywidgets as ipw

from ....common.errors import InputError
from ...parts.base import columns, row
from ...scheme_editor import SchemeEditor
from ..options import Options, unfolding
from ..part import Part, counted
from ..state.session import Session
from ..wording import SCHEME_FITTING, label_of
from .fitted import FittedScheme
from .rates import Rates
from .records import Records
from .search import Search


class MechanismPage(Part):
    """The editor and the rates, then the fitted scheme, then the search."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.editor = SchemeEditor(session.scheme, layout={"flex": "1 1 460px"})
        self.rates, self.records = Rates(session), Records(session, self.refresh)
        self.rates.layout.flex = "1 1 370px"
        ipw.link((session, "scheme"), (self.editor, "value"))
        ipw.dlink((self.editor, "problem"), (session, "drawing_problem"))
        session.observe(lambda _: self.rates.refresh(), "scheme")
        self.reversible = ipw.Checkbox(
            description=label_of("reversible"),
            indent=False,
            tooltip="Round every loop, the two products are equal",
        )
        self._options = Options(SCHEME_FITTING, lambda keyword, value: None)
        options, options_drawer = unfolding("Options", "How the maximum is searched for", self._options)
        self._several, records_drawer = unfolding("", "Fit one scheme to several records", self.records)
        self._several.icon = "files-o"
        self._fit = self._button("Fit this scheme", self.fit_scheme, button_style="primary")
        self.fitted, self.search = FittedScheme(session), Search(session)
        self.children = (
            row(self._fit, self.reversible, ipw.HTML().add_class("rd-grow"), self._several, options),
            records_drawer,
            options_drawer,
            columns(self.editor, self.rates),
            self.fitted,
            self.search,
        )

    def fit_scheme(self, **options: Any) -> None:
        """Start fitting the drawn scheme as the controls say, or with these ``options`` in their place."""
        shown = self.rates.keywords() | self._options.keywords()
        if self.reversible.value:
            shown["reversible"] = True
        if concentrations := self.records.concentrations():
            shown["concentrations"] = concentrations
        settings = shown | options
        if concentrations and not settings.get("binding"):
            raise InputError("Tick “∝ c” beside each rate that is proportional to the concentration.")
        if shown.get("binding") and "concentrations" not in settings:
            raise InputError("A rate has “∝ c” ticked, so give each record its “Concentration”.")
        self.session.fit_scheme(self.records.listed, settings)

    def refresh(self) -> None:
        """Bring every part up to date."""
        count = len(self.records.listed)
        self.rates.several = bool(count)
        self._several.description = counted(count, "record") if count else "Several records"
        self._fit.disabled = not self.session.ready
        for part in (self.rates, self.records, self.fitted, self.search):
            part.refresh()
