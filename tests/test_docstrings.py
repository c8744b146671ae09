"""Everything public says what it is, and names each of its arguments."""

import inspect
import re

import pytest
import traitlets
from numpydoc.docscrape import NumpyDocString

import rd_widgets as rd
from tests.released.surface import members

THINGS = {name: getattr(rd, name) for name in rd.__all__ if name != "examples"}
THINGS |= {
    f"examples.{name}": own
    for name, own in vars(rd.examples).items()
    if inspect.isfunction(own) and own.__module__ == rd.examples.__name__ and name[0] != "_"
}


def described(thing, *sections):
    """The names that have an entry with a description in these sections of a docstring."""
    parsed = NumpyDocString(inspect.getdoc(thing) or "")
    entries = [entry for section in sections for entry in parsed[section] if entry.desc]
    return {name for entry in entries for name in re.findall(r"\w+", entry.name)}


def undocumented_arguments(function, known):
    return [name for name in inspect.signature(function).parameters if name not in known | {"self"}]


def gaps(name, thing):
    if not inspect.getdoc(thing):
        yield f"{name} has no docstring"
    elif inspect.isroutine(thing):
        yield from (f"{name}({own})" for own in undocumented_arguments(thing, described(thing, "Parameters")))
    elif inspect.isclass(thing):
        known = {
            own
            for base in thing.__mro__
            if base.__module__.startswith("rd_widgets")
            for own in described(base, "Parameters", "Attributes")
        }
        if inspect.isfunction(thing.__init__):
            yield from (f"{name}({own})" for own in undocumented_arguments(thing.__init__, known))
        for member in members(thing):
            value = inspect.getattr_static(thing, member, None)
            if isinstance(value, traitlets.TraitType):
                yield from [f"{name}.{member} has no help"] * (not value.help)
            elif inspect.isroutine(getattr(thing, member, None)) or isinstance(value, property):
                own = getattr(thing, member)
                yield from (
                    gaps(f"{name}.{member}", own)
                    if callable(own)
                    else [f"{name}.{member} has no docstring"] * (not own.__doc__)
                )
            elif member not in known:
                yield f"{name}.{member} is not among the attributes"


@pytest.mark.parametrize("name", THINGS)
def test_every_argument_attribute_and_trait_is_documented(name):
    assert not list(gaps(name, THINGS[name]))


def test_a_gap_is_seen():
    def function(named, forgotten):
        """Summary.

        Parameters
        ----------
        named : int
            Described.
        """

    assert list(gaps("function", function)) == ["function(forgotten)"]
