"""Programs written against a release keep working."""

import json
from pathlib import Path

import pytest

from tests.released.surface import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


def breaks(old, new):
    """The ways in which a call that suited the arguments ``old`` could fail, or mean something else, now."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and kind != "VAR_KEYWORD" and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default is not None and now[name][2] != default:
            yield f"the default of {name} is no longer {default}"
    for name in now.keys() - {name for name, _, _ in old}:
        if now[name][2] is None and not now[name][1].startswith("VAR"):
            yield f"{name} is new and required"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_names_arguments_and_traits_remain(release):
    now, problems = surface(), []
    for name, old in json.loads(release.read_text(encoding="utf-8")).items():
        if name not in now:
            problems.append(f"{name} is gone")
        elif isinstance(old, list) and isinstance(now[name], list):
            problems += [f"{name}: {problem}" for problem in breaks(old, now[name])]
        elif old != now[name]:
            problems.append(f"{name} is another kind of thing")
    assert not problems


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        ([["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "1"], ["c", "KEYWORD_ONLY", "0"]], []),
        ([["a", "POSITIONAL_OR_KEYWORD", None]], ["b is gone"]),
        ([["a", "KEYWORD_ONLY", None], ["b", "KEYWORD_ONLY", "1"]], ["a has moved"]),
        (
            [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "2"]],
            ["the default of b is no longer 1"],
        ),
    ],
)
def test_a_break_is_seen(new, expected):
    assert list(breaks([["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "1"]], new)) == expected
