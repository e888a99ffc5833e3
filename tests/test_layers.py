"""Imports point one way. They are read from the source, so those inside functions count too."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import plnetworks

ROOT = Path(plnetworks.__file__).parent
#: Each part may import those before it.
LAYERS = ["_docs", "_names", "_log", "_cgroups", "_cells", "_sums", "_kernels", "_input", "_parallel", "_model"]
LAYERS += ["_store", "get", "pp", "tl", "datasets", "pl"]


def imports(part):
    """Each (module of the part, dotted name that it imports)."""
    for path in [*ROOT.glob(f"{part}.py"), *ROOT.glob(f"{part}/**/*.py")]:
        package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                plain = isinstance(node, ast.Import)
                source = "" if plain else resolve_name("." * node.level + (node.module or ""), package) + "."
                yield from ((f"{package}.{path.stem}", source + alias.name) for alias in node.names)


def test_every_part_has_a_place():
    assert {path.relative_to(ROOT).parts[0].removesuffix(".py") for path in ROOT.rglob("*.py")} == {"__init__", *LAYERS}


@pytest.mark.parametrize("part", LAYERS)
def test_a_part_imports_nothing_above_it(part):
    above = tuple(f"plnetworks.{name}." for name in LAYERS[LAYERS.index(part) + 1 :])
    assert [(module, name) for module, name in imports(part) if f"{name}.".startswith(above)] == []


@pytest.mark.parametrize("part", ["_kernels", "_model"])
def test_the_statistics_know_neither_anndata_nor_dask_and_have_no_cycle(part):
    found = list(imports(part))
    assert {name.split(".")[0] for _, name in found} & {"numpy", "anndata", "scanpy", "dask", "distributed"} == {
        "numpy"
    }
    graph = {}
    for module, name in found:
        graph.setdefault(module, set()).update([name, name.rpartition(".")[0]])
    TopologicalSorter(graph).prepare()


@pytest.mark.parametrize("part", ["core", "inference", "consensus", "spike_slab"])
def test_an_engine_is_imported_neither_by_the_other_nor_by_what_they_share(part):
    engines = tuple(f"plnetworks._model.{name}." for name in ("consensus", "spike_slab") if name != part)
    found = list(imports(f"_model/{part}"))
    assert found
    assert [(module, name) for module, name in found if f"{name}.".startswith(engines)] == []


def test_the_statistics_reach_cells_only_through_a_cohort():
    taken = {name.split(".")[2] for _, name in imports("_model") if name.startswith("plnetworks._parallel.")}
    assert taken == {"cohort"}


def test_plots_read_a_fit_only_through_get():
    # Of the store they may take constants, and the test of whether an argument lists groups.
    inner = tuple(f"plnetworks.{name}" for name in ("_kernels", "_model", "_input", "_store", "_parallel", "tl"))
    taken = {name.rpartition(".")[2] for _, name in imports("pl") if name.startswith(inner)}
    assert {name for name in taken if not name.isupper()} <= {"is_several"}
    assert [path.name for path in ROOT.glob("pl/**/*.py") if ".uns[key" in path.read_text(encoding="utf-8")] == []
