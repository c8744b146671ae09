"""Objects to and from plain JSON data. Whatever JSON lacks is an object with a ``"$type"``."""

import dataclasses
import math
import types
import typing
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..display.graphs.drawing import Drawing
from ..kinetics.rd_form import RDForm
from ..kinetics.scheme import Scheme
from ..kinetics.structure.validity import checked_names, checked_positions, checked_rates

_TYPE = "$type"

_RECORDS = {
    "Estimate": "estimates",
    "SpectrumEstimate": "rd.stage1_spectrum",
    "RankEstimate": "rd.stage2_ranks",
    "FitChecks": "checks",
    "Candidate": "rd.result",
    "FitResult": "rd.result",
    "SchemeFitResult": "schemes.result",
    "SearchResult": "search.result",
    "SchemeCandidate": "search.result",
}
"""The only classes that a file can name, each with its module in ``inference``. Saved field by field."""


def encode(value: Any) -> Any:
    """Data that strict JSON can hold, and from which ``decode`` rebuilds ``value`` exactly."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {_TYPE: "float", "value": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, complex):
        return {_TYPE: "complex", "value": encode([value.real, value.imag])}
    if isinstance(value, tuple | list | set | frozenset):
        return [encode(item) for item in value]
    if isinstance(value, np.ndarray):
        values = encode(value.ravel().tolist())
        return {_TYPE: "array", "dtype": value.dtype.name, "shape": list(value.shape), "values": values}
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and key != _TYPE for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {_TYPE: "dict", "items": encode(list(value.items()))}
    return {_TYPE: type(value).__name__, **encode(_fields(value))}


def _fields(value: Any) -> dict[str, Any]:
    if isinstance(value, Scheme | Drawing):
        rates = [(*edge, rate) for edge, rate in value.rates.items()]
        positions = [(name, *point) for name, point in value.positions.items()]
        return {"on": value.on, "off": value.off, "rates": rates, "positions": positions}
    if isinstance(value, RDForm):
        return value.to_dict()
    if type(value).__name__ in _RECORDS:
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
    raise InputError(f"A {type(value).__name__} cannot be saved.")


def decode(data: Any) -> Any:
    """The inverse of ``encode``; sequences come back as tuples."""
    if isinstance(data, list):
        return tuple(map(decode, data))
    if not isinstance(data, dict):
        return data
    fields = {key: decode(value) for key, value in data.items() if key != _TYPE}
    match data.get(_TYPE):
        case None:
            return fields
        case "float":
            return float(fields["value"])
        case "complex":
            return complex(*fields["value"])
        case "dict":
            return dict(fields["items"])
        case "array":
            if np.dtype(fields["dtype"]).kind not in "biufc":
                raise ValueError(f"an array holds {fields['dtype']!r}, not numbers")
            return np.array(fields["values"], dtype=fields["dtype"]).reshape(fields["shape"])
        case "RDForm":
            return RDForm.from_dict(fields)
        case "Scheme" | "Drawing":
            drawing = _drawing(fields)
            if data[_TYPE] == "Drawing":
                return drawing
            return drawing.scheme()
        case str(name) if name in _RECORDS:
            return _record(getattr(import_module(f"..inference.{_RECORDS[name]}", __package__), name), fields)
        case unknown:
            raise ValueError(f"it holds the unknown type {unknown!r}")


def _drawing(fields: dict[str, Any]) -> Drawing:
    on, off = fields["on"], fields["off"]
    if not _conforms((on, off), tuple[tuple[str, ...], ...]):
        raise ValueError("its substates are not two lists of names")
    checked_names(on + off)
    rates = {(source, target): rate for source, target, rate in fields["rates"]}
    positions = {name: (x, y) for name, x, y in fields["positions"]}
    return Drawing(on, off, checked_rates(rates, on + off), checked_positions(positions, on + off))


def _record(kind: Any, fields: dict[str, Any]) -> Any:
    for field in dataclasses.fields(kind):
        if field.name in fields and not _conforms(fields[field.name], field.type):
            raise ValueError(f"{field.name!r} of a {kind.__name__} holds the wrong kind of value")
    return kind(**fields)


def _conforms(value: Any, annotation: Any) -> bool:
    """Whether a decoded value is what a field's annotation says."""
    origin, arguments = typing.get_origin(annotation) or annotation, typing.get_args(annotation)
    if origin in (types.UnionType, typing.Union):
        return any(_conforms(value, option) for option in arguments)
    if origin is Any or not isinstance(origin, type):
        return True
    if not isinstance(value, int | float if origin is float else origin):
        return False
    if isinstance(value, dict) and arguments:
        return all(_conforms(item, tuple[arguments]) for item in value.items())  # type: ignore[valid-type]
    if isinstance(value, tuple) and arguments:
        expected = arguments[:1] * len(value) if arguments[-1] is ... or len(arguments) == 1 else arguments
        return len(value) == len(expected) and all(map(_conforms, value, expected))
    return True
