"""The manual's code blocks, docstring examples and tutorials run, and the names that it mentions exist."""

import ast
import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
import shlex
import shutil
import sys
import types
from pathlib import Path

import matplotlib
import pytest

import unfold
import unfold.nn
from unfold.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIALS = sorted(ROOT.glob("docs/tutorials/*.py"))
BLOCK = re.compile(r"^(<!-- not run -->\n+)? *```([^\n]*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
SLOW = re.compile(
    r"unfold (reproduce|benchmark)|weights_card|train(\.py|\s|$)(?!.*(quick|max_steps=\d\d?\b))"
)
QUICK = {"STEPS": 2, "SCENES": 64, "LAYERS": 2, "SLOTS": 20}
"""What these constants of a tutorial are in its quick form."""

PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (unfold, unfold.nn)
    for name in package.__all__
    if name != "__version__"
}


@pytest.fixture
def script(tmp_path, monkeypatch):
    """The globals of a user's script, in a folder with what the pages take from a clone."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copy(ROOT / "train.py", tmp_path)
    (tmp_path / "data").mkdir()
    shutil.copy(ROOT / "data/sample.npz", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("script")
    monkeypatch.setitem(sys.modules, "script", module)
    matplotlib.use("agg")
    yield vars(module)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def exit_status(words, monkeypatch):
    """Of a command, which runs in this process so that PyTorch is loaded only once."""
    match words:
        case []:
            return 0
        case ["unfold", *arguments]:
            return main(arguments)
        case ["python", path, *_]:
            monkeypatch.setattr(sys, "argv", words[1:])
            try:
                runpy.run_path(path, run_name="__main__")
            except SystemExit as end:
                return end.code
            return 0
    pytest.fail(f"{words[0]} cannot be run here: mark its block <!-- not run -->")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_code_of_a_page_runs_in_order(page, script, monkeypatch):
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        marked, language, code = block.groups()
        line = text.count("\n", 0, block.start(3))
        if marked or language in ("text", "math") or language.startswith("{"):
            continue
        assert language in ("python", "sh"), f"{page.name}:{line} cannot be run: mark it <!-- not run -->"
        if language == "python":
            exec(compile("\n" * line + inspect.cleandoc("\n" + code), page, "exec"), script)
        else:
            for command in code.replace("\\\n", " ").splitlines():
                words = shlex.split(command, comments=True)
                assert not SLOW.search(" ".join(words)), (
                    f"{page.name}:{line} is slow: mark it <!-- not run -->"
                )
                assert not exit_status(words, monkeypatch), command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_files_and_names_that_a_page_mentions_exist(page):
    text = page.read_text(encoding="utf-8")
    links = [page.parent / link for link in re.findall(r"\]\((?!http)([^)#]+)", text)]
    files = [ROOT / path for path in re.findall(r"`((?:unfold|examples|conf|tests|docs)/[\w/.]*)`", text)]
    assert [path for path in links + files if not path.exists()] == []
    for name in re.findall(r"`(unfold(?:\.\w+)+)", text):
        owner, _, last = name.rpartition(".")
        if last not in getattr(pkgutil.resolve_name(owner), "__dataclass_fields__", ()):
            pkgutil.resolve_name(name)


def quick_form(path):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for statement in list(tree.body):
        if isinstance(statement, ast.Assign):
            names = [node.id for node in ast.walk(statement.targets[0]) if isinstance(node, ast.Name)]
            after = tree.body.index(statement) + 1
            tree.body[after:after] = ast.parse(";".join(f"{n}={QUICK[n]}" for n in names if n in QUICK)).body
    return compile(tree, path, "exec")


@pytest.mark.filterwarnings("error::unfold.StatusWarning", "ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_a_tutorial_runs_and_plots_with_public_names_only(path, script, capsys):
    assert not re.search(r"(from|import) unfold\.(?!nn )", path.read_text(encoding="utf-8"))
    exec(quick_form(path), script)
    assert script["plt"].get_fignums()
    assert not re.search(r"\bnan\b", capsys.readouterr().out)


def test_the_examples_in_docstrings_print_what_they_say(script):
    sources = [path for path in ROOT.glob("unfold/**/*.py") if ">>> " in path.read_text(encoding="utf-8")]
    names = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in sources]
    results = {name: doctest.testmod(importlib.import_module(name)) for name in names}
    assert {name: result for name, result in results.items() if result.failed or not result.attempted} == {}


def test_every_public_name_is_in_the_reference_with_an_example():
    listed = re.findall(r":: (unfold\S*)", (ROOT / "docs/reference.md").read_text(encoding="utf-8"))
    assert {name for name in PUBLIC if not name.startswith("unfold.nn.")} <= set(listed)
    assert [name for name, member in PUBLIC.items() if ">>> " not in (member.__doc__ or "")] == []
