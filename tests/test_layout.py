"""Which code depends on which: the direction of imports, and the keys of the two caches."""

import ast
import importlib.util
import shutil

import pytest
from truth import drawn

from unfold.files import source_code
from unfold.files.source_code import PACKAGE
from unfold.kernels import launch
from unfold.training import teacher
from unfold.training.mix import Group

LEVELS = [
    ["errors", "version"],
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


def kernel_key():
    return launch.cache_variant(4)


def label_key():
    return teacher._key(Group("any", drawn(1), 0), teacher.Teacher(10, 1e-4, 50, 0))


@pytest.fixture
def copied_package(tmp_path, monkeypatch):
    copy = shutil.copytree(PACKAGE, tmp_path / "unfold", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(source_code, "PACKAGE", copy)
    yield copy
    source_code.source_digest.cache_clear()


@pytest.mark.parametrize(
    ("key", "roots", "unrelated"),
    [
        (kernel_key, "kernels/**/*.py", "methods/solving.py"),
        (label_key, "training/teacher.py", "studies/beams.py"),
    ],
)
def test_a_key_changes_with_every_file_that_its_code_imports(copied_package, key, roots, unrelated):
    """Directly or not. Errors, files and the PyTorch network shape neither a kernel nor a label."""
    used, waiting = set(), list(PACKAGE.glob(roots))
    while waiting:
        if (path := waiting.pop()) not in used:
            used.add(path)
            names = [name.split(".")[:-1] for name in imports_of(path)]
            waiting += [
                file
                for parts in names
                for stem in (PACKAGE.joinpath(*parts), PACKAGE.joinpath(*parts[:-1]))
                for file in (stem.with_suffix(".py"), stem / "__init__.py")
                if parts[0] not in ("errors", "files", "nn") and file.is_file()
            ]
    files = sorted(path.relative_to(PACKAGE).as_posix() for path in used)
    assert {"scene/solution.py", "model/constants.py", "kernels/solvers/ascent.py"} <= set(files)
    last = key()
    for name in [*files, unrelated]:
        with (copied_package / name).open("a") as file:
            file.write("# changed\n")
        source_code.source_digest.cache_clear()
        assert (key() == last) == (name == unrelated), name
        last = key()
