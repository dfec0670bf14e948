import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]


def imported_by(source):
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module


def library(requirement):
    return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")


def test_every_imported_library_is_a_declared_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    declared = set(map(library, project["project"]["dependencies"]))
    folders = project["tool"]["setuptools"]["package-dir"].values()
    sources = [source for folder in folders for source in (ROOT / folder).rglob("*.py")]
    modules = {name.split(".")[0] for source in sources for name in imported_by(source)}
    modules -= {*sys.stdlib_module_names, "telemetry"}
    providers = packages_distributions()
    assert "pandas" in modules
    assert [name for name in modules if declared.isdisjoint(map(library, providers[name]))] == []
