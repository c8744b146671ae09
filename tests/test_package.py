import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import rd_widgets as rd

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"errors", "files", "limits", "progress", "states"},
    {"display"},
    {"data"},
    {"kinetics"},
    {"inference"},
    {"examples", "report", "storage", "storage_codec"},
    {"widgets"},
    {"__init__", "__main__", "cli", "cli_servers", "magics"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def test_imports_point_down():
    for path in (ROOT / "rd_widgets").rglob("*.py"):
        parts = path.relative_to(ROOT / "rd_widgets").with_suffix("").parts
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module:
                assert HEIGHT[node.module.split(".")[0]] <= HEIGHT[parts[0]], (path, node.module)


def test_the_core_does_not_import_the_widget_stack():
    code = "import sys, rd_widgets as rd; rd.fit(rd.examples.scheme('cco').simulate(99))._repr_html_(); "
    code += "print({'ipywidgets', 'bqplot', 'ipycytoscape'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for name in rd.__all__:
        assert getattr(rd, name).__doc__ and re.search(rf"`{name}\b", page), name


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_the_docs_run_and_their_links_hold(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target
