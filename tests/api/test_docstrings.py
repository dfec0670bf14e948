"""What an editor shows of the public API is complete and true."""

import ast
import doctest
import inspect
import shutil
import textwrap
from importlib.metadata import version

import pandas as pd
import pytest
from stories import released, undocumented, write_study

import telemetry
from telemetry import Study, simulate
from telemetry.analysis.methods import TABLES

METHODS = [name for name, _ in inspect.getmembers(Study, inspect.isfunction) if not name.startswith("_")]
PUBLIC = [*(getattr(Study, name) for name in METHODS), simulate.simulate, simulate.basin_on, simulate.togiak]


def test_the_package_gives_its_version():
    assert telemetry.__version__ == version("river-telemetry")


@pytest.mark.parametrize("function", PUBLIC, ids=lambda function: function.__name__)
def test_the_source_gives_each_parameter_the_result_and_an_example(function):
    # An editor reads the source, and sees no docstring that is attached at run time.
    [definition] = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    text, signature = ast.get_docstring(definition), inspect.signature(function)
    described = {name for line in text.splitlines() if " : " in line for name in line.split(" : ")[0].split(", ")}
    assert described == set(signature.parameters) - {"self", "study"}
    assert ("\nReturns\n" in text) == (signature.return_annotation is not None)
    assert f"{function.__name__}(" in "".join(example.source for example in doctest.DocTestParser().get_examples(text))


def test_the_examples_run_and_the_results_have_the_documented_columns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fish = released(fish="K001", sex="F").passes("Sonar", day=2).found("Bear Creek", day=20)
    study = Study(write_study(fish, folder=tmp_path / "study"))
    shutil.copytree(study.path, tmp_path / "other-laptop/togiak")
    # Other tests run `run`, which is slow. The rest are in the order of the source, so that one may follow another.
    in_order = sorted(set(METHODS) - {"run"}, key=lambda name: inspect.getsourcelines(getattr(Study, name))[1])
    for name in in_order:
        examples = doctest.DocTestParser().get_examples(getattr(Study, name).__doc__)
        exec("".join(example.source for example in examples), {"study": study})

    arguments = {"explain": ["K001"]}
    frames = "fates history fixes passages explain problems inputs outages files decisions queue snapshots changes"
    for name in [*frames.split(), "at_large", "stations", "river", *TABLES]:
        rows = getattr(study, name)(*arguments.get(name, []))
        assert isinstance(rows, pd.DataFrame)
        assert undocumented(getattr(Study, name), rows) == [], name
