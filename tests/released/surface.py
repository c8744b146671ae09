"""The public names, arguments and traits of the installed package, as plain data.

After a release, ``python tests/released/surface.py > tests/released/<commit>.json`` pins it.
"""

import dataclasses
import inspect
import json

import traitlets

import rd_widgets as rd


def arguments(function):
    """[name, kind, default] for each argument; the default is None where there is none."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def members(kind):
    """The package's own members of a class: each method's arguments, "trait", or else None."""
    names = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for base in kind.__mro__:
        if base.__module__.startswith("rd_widgets"):
            names += [*vars(base), *vars(base).get("__annotations__", {})]
    found = {}
    for name in sorted({name for name in names if not name.startswith("_")}):
        member = getattr(kind, name, None)
        if isinstance(member, traitlets.TraitType):
            found[name] = "trait"
        else:
            found[name] = arguments(member) if inspect.isroutine(member) and callable(member) else None
    return found


def parts(widget):
    """The attributes of a widget that hold other public widgets. It is closed afterwards."""
    names = [name for name, part in vars(widget).items() if type(part).__name__ in rd.__all__]
    widget.close()
    return [name for name in names if not name.startswith("_")]


def returned_objects():
    """An object of each kind that the public functions return."""
    scheme = rd.examples.scheme("cco")
    trajectory = scheme.simulate(150)
    result = rd.fit(trajectory)
    search = rd.search_schemes(trajectory, max_substates=2)
    return {
        "fit": result,
        "fit.estimates": result.estimates[0],
        "fit.candidates": result.candidates[0],
        "estimate_spectrum": result.spectra["on"],
        "estimate_ranks": result.ranks["on", "off"],
        "check_fit": result.checks,
        "bootstrap": rd.bootstrap(result, trajectory, resamples=20),
        "fit_scheme": rd.fit_scheme(scheme, trajectory),
        "search_schemes": search,
        "search_schemes.groups": search.groups[0][0],
        "equivalent": rd.equivalent(scheme, scheme),
        "mimic": rd.mimic(scheme, scheme),
        "spectrum": scheme.spectrum("on"),
        "path_factors": scheme.path_factors("on", [1.0]),
    }


def surface():
    found = {
        f"examples.{name}": arguments(getattr(rd.examples, name))
        for name in ("names", "scheme", "description")
    }
    for name in rd.__all__:
        thing = getattr(rd, name)
        if inspect.isfunction(thing) or (inspect.isclass(thing) and inspect.isfunction(thing.__init__)):
            found[name] = arguments(thing if inspect.isfunction(thing) else thing.__init__)
        else:
            found[name] = None
        if inspect.isclass(thing):
            found |= {f"{name}.{member}": value for member, value in members(thing).items()}
    for name, thing in returned_objects().items():
        found |= {f"{name}().{member}": value for member, value in members(type(thing)).items()}
    found |= {f"Explorer().{name}": None for name in parts(rd.Explorer())}
    found |= {f"example {name}": None for name in rd.examples.names()}
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in surface().items()) + "\n}")
