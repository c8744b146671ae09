import contextlib
import json
import os
from pathlib import Path

import numpy as np
import pytest

import rd_widgets as rd
from rd_widgets.storage.documents import dumps, loads

SAVED = Path(__file__).parent / "saved"
"""Files written by releases. They are never rewritten: a new format version adds its own."""


def content(text):
    return json.loads(text)["content"]


@pytest.mark.parametrize("path", sorted(SAVED.glob("v1-*.json")), ids=lambda path: path.stem)
def test_version_1_opens_whole(path):
    thing = rd.load(path)
    assert content(dumps(thing)) == content(path.read_text(encoding="utf-8"))
    assert not hasattr(thing, "_repr_html_") or "<img" in thing._repr_html_()


def test_version_1_means_what_it_meant():
    figure = rd.examples.scheme("flomenbom_silbey")
    assert rd.load(SAVED / "v1-scheme.json") == figure
    assert rd.load(SAVED / "v1-scheme.json").positions["1on"] == (10, 20)
    assert rd.equivalent(rd.load(SAVED / "v1-form.json"), figure)
    fitted = rd.load(SAVED / "v1-fit.json")
    assert fitted.ranks["on", "off"].rank == 2 and fitted.form.dead_time == 0.05
    assert fitted.form.spectrum("on").rates == pytest.approx([0.3, 0.02], rel=0.2)
    assert rd.load(SAVED / "v1-scheme-fit.json").errors["O", "C1"] == 0
    assert len(rd.load(SAVED / "v1-search.json").groups[0]) == 3
    assert rd.SchemeEditor(rd.load(SAVED / "v1-drawing.json")).drawing.off == ("C", "=1+1")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    rd.save(rd.examples.scheme("cco"), tmp_path / "a.json")

    def fail(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(rd.InputError, match="No space"):
        rd.save(rd.examples.scheme("coc"), tmp_path / "a.json")
    assert rd.load(tmp_path / "a.json") == rd.examples.scheme("cco") and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ('{"format": "rd_widgets", "ver', "cut short"),
        ("[1, 2]", "not a file saved"),
        ('{"format": "rd_widgets", "version": 99}', "Upgrade"),
        ('{"format": "rd_widgets", "version": 1, "content": {"$type": "Popen"}}', "unknown type"),
    ],
)
def test_bad_files_are_named(text, message):
    with pytest.raises(rd.InputError, match=message):
        loads(text)


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.json")), ids=lambda path: path.stem)
def test_damage_gives_only_clear_errors(path):
    lines, random = path.read_text(encoding="utf-8").splitlines(), np.random.default_rng(0)
    for line in random.integers(len(lines), size=40):
        for new in ("", lines[line].replace("0", "-9"), lines[line].replace(": ", ': null, "x": ', 1)):
            with contextlib.suppress(rd.InputError):
                assert str(loads("\n".join([*lines[:line], new, *lines[line + 1 :]])))
