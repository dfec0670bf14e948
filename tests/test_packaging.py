import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
SOURCES = [
    source
    for folder in PROJECT["tool"]["setuptools"]["package-dir"].values()
    for source in (ROOT / folder).rglob("*.py")
]


def imported_by(source):
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module


def library(requirement):
    return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")


def test_every_imported_library_is_a_declared_dependency():
    declared = set(map(library, PROJECT["project"]["dependencies"]))
    modules = {name.split(".")[0] for source in SOURCES for name in imported_by(source)}
    modules -= {*sys.stdlib_module_names, "telemetry"}
    providers = packages_distributions()
    assert "pandas" in modules
    assert [name for name in modules if declared.isdisjoint(map(library, providers[name]))] == []


def test_every_dependency_has_a_lowest_version_that_ci_can_install():
    assert [each for each in PROJECT["project"]["dependencies"] if not re.fullmatch(r"[\w-]+>=[\d.]+", each)] == []


def lacks_a_unit(node):
    """Whether this makes a NumPy NaT or timedelta of no unit, which NumPy 2.5 deprecates."""
    if not isinstance(node, ast.Call) or len(node.args) > 1:
        return False
    return ast.unparse(node.func) == "np.timedelta64" or ast.unparse(node).lower() in {
        "np.datetime64('nat')",
        "np.datetime64()",
    }


def test_every_numpy_time_has_a_unit():
    unitless = [
        f"{source.relative_to(ROOT)} line {node.lineno}"
        for source in SOURCES
        for node in ast.walk(ast.parse(source.read_text(encoding="utf-8")))
        if lacks_a_unit(node)
    ]
    assert unitless == []
