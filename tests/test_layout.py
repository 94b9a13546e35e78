"""Which code depends on which: the direction of imports, declared packages, and the two caches."""

import ast
import importlib.metadata
import importlib.util
import inspect
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
from truth import drawn

from unfold.files import source_code
from unfold.files.source_code import PACKAGE
from unfold.kernels import sources
from unfold.training import teacher
from unfold.training.mix import Group

LEVELS = [
    ["errors", "submodules", "version"],
    ["scene"],
    ["model"],
    ["files", "metrics"],
    ["kernels", "nn"],
    ["methods"],
    ["studies"],
    ["training"],
    ["cli"],
    ["__init__", "__main__"],
]
"""A part may import from itself and from the levels before its own."""
LEVEL_OF = {part: level for level, parts in enumerate(LEVELS) for part in parts}


def imports_of(path):
    """The package's modules and names that a file imports, inside functions too, without `unfold.`."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (f"{name}.".split(".", 1)[1] for name in names if name.split(".")[0] == "unfold")


def part_of(name):
    """What is no folder or file comes from the top of the package, which imports nearly everything."""
    return first if (first := name.split(".")[0]) in LEVEL_OF else "__init__"


def test_imports_run_one_way():
    found = {
        (path.relative_to(PACKAGE).parts[0].removesuffix(".py"), part_of(name), path.name)
        for path in PACKAGE.rglob("*.py")
        for name in imports_of(path)
    }
    assert ("methods", "nn", "unfolded.py") in found
    assert not {
        (user, used, file) for user, used, file in found if user != used and LEVEL_OF[used] >= LEVEL_OF[user]
    }


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("simd", ("errors.", "kernels.simd.")),
        ("physics", ("scene.", "model.", "kernels.arguments.", "kernels.simd.", "kernels.physics.")),
    ],
)
def test_the_lower_kernels_know_nothing_of_the_higher(folder, allowed):
    names = {name for path in (PACKAGE / "kernels" / folder).glob("*.py") for name in imports_of(path)}
    assert names and not {name for name in names if not name.startswith(allowed)}


def test_every_third_party_import_is_declared():
    def plain(requirement):
        return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")

    project = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text())["project"]
    extras = [
        names for extra, names in project["optional-dependencies"].items() if extra not in ("dev", "docs")
    ]
    declared = {plain(name) for names in (project["dependencies"], *extras) for name in names}
    imported = {
        name.split(".")[0]
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import) or (isinstance(node, ast.ImportFrom) and not node.level)
        for name in ([alias.name for alias in node.names] if isinstance(node, ast.Import) else [node.module])
    } - {"unfold", *sys.stdlib_module_names}
    providers = importlib.metadata.packages_distributions()
    assert {"llvmlite", "yaml"} <= imported
    assert not {name for name in imported if declared.isdisjoint(map(plain, providers.get(name, [name])))}


def is_listed(path, places):
    return any(path.is_relative_to(PACKAGE / place) for place in places)


def names_read(node):
    """Annotations are never compiled."""
    if isinstance(node, ast.Name):
        yield node.id
    for field, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST) and field not in ("annotation", "returns"):
                yield from names_read(child)


def origins(module):
    """Each global name's statement, or the module and the name that it is imported from."""
    found = {}
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("unfold"):
            found |= {alias.asname or alias.name: (node.module, alias.name) for alias in node.names}
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            found[node.name] = node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            found |= {name: node for target in targets for name in names_read(target)}
    return found


def test_the_kernels_key_covers_all_that_a_kernel_reads():
    """Follow each name from the kernels and their arguments' types, through routines, classes and constants.

    A plain function outside kernels/, such as a field's parser, cannot be compiled in and ends the search.
    """
    paths = [path.relative_to(PACKAGE.parent).with_suffix("") for path in PACKAGE.glob("kernels/**/*.py")]
    modules = [".".join(path.parts) for path in paths if path.name != "__init__"]
    tables = {name: origins(importlib.import_module(name)) for name in modules}
    waiting = [
        (module, name)
        for module, table in tables.items()
        for name, node in table.items()
        if not isinstance(node, tuple)
        and (
            name.endswith("_kernel") or getattr(node, "decorator_list", None) or module.endswith("arguments")
        )
    ]
    seen, files = set(), set()
    while waiting:
        if (place := waiting.pop()) in seen:
            continue
        seen.add(place)
        module = importlib.import_module(place[0])
        if place[0] not in tables:
            tables[place[0]] = origins(module)
        value, origin = getattr(module, place[1], None), tables[place[0]].get(place[1])
        inside = place[0].startswith("unfold.kernels")
        if isinstance(origin, tuple):
            waiting.append(origin)
        elif inspect.ismodule(value) and value.__name__.startswith("unfold"):
            files.add(value.__file__)
        elif origin and (inside or not inspect.isfunction(value)):
            files.add(module.__file__)
            if inside or not (callable(value) or place[1] == "FIELDS"):  # Only its names and shapes count.
                waiting += [(place[0], name) for name in names_read(origin)]
    files = {PACKAGE.joinpath(file) for file in files} - {PACKAGE / "errors.py"}
    assert {PACKAGE / "scene/solution.py", PACKAGE / "model/constants.py"} <= files
    assert not {file for file in files if not is_listed(file, sources.SOURCES)}


def test_the_labels_key_covers_every_file_that_the_teacher_imports():
    """Directly or not. Errors, files and the PyTorch network shape no label."""
    used, waiting = set(), [PACKAGE / "training/teacher.py"]
    while waiting:
        if (path := waiting.pop()) not in used:
            used.add(path)
            names = [name.split(".")[:-1] for name in imports_of(path)]
            waiting += [
                file
                for parts in names
                for stem in (PACKAGE.joinpath(*parts), PACKAGE.joinpath(*parts[:-1]))
                for file in (stem.with_suffix(".py"), stem / "__init__.py")
                if parts[0] not in ("errors", "submodules", "files", "nn") and file.is_file()
            ]
    assert {PACKAGE / "scene/solution.py", PACKAGE / "model/constants.py"} <= used
    assert not {path for path in used if not is_listed(path, teacher.SOURCES)}


EDIT_AFTER_IMPORT = """
import sys, unfold
from unfold.files.source_code import PACKAGE
with open(PACKAGE / sys.argv[1], "a") as file:
    file.write("# changed\\n")
from unfold.files.source_code import source_digest
from unfold.kernels.sources import SOURCES, cache_variant
print(source_digest(*SOURCES), cache_variant(1))
"""


def test_a_key_is_that_of_the_code_at_import_and_is_withheld_once_that_has_changed(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "unfold")

    def key_after_editing(name):
        command = [sys.executable, "-c", EDIT_AFTER_IMPORT, name]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    ours = sources.cache_variant(1).removeprefix("1_")
    assert key_after_editing("kernels/simd/peak.py") == [ours, "None"]
    digest, variant = key_after_editing("methods/bounds.py")
    assert digest != ours and variant == f"1_{digest}"


def test_labels_are_not_stored_once_the_code_has_changed(tmp_path, monkeypatch):
    groups = [Group("any", drawn(1), 0)]
    monkeypatch.setitem(source_code._AT_IMPORT, "methods/bounds.py", b"what was imported")
    assert len(teacher.label(groups, teacher.Teacher(10, 1e-4, 50, 0), tmp_path)) == 1
    source_code.source_digest.cache_clear()
    assert not list(tmp_path.iterdir())


def test_submodules_load_at_their_first_use():
    program = (
        "import sys, unfold; assert 'torch' not in sys.modules and not hasattr(unfold, 'nothing'); "
        "unfold.nn.Network, unfold.training.batches.Batch"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
