"""The source keeps its shape: imports go one way, folders stay small, and names are unique."""

import re
from collections import Counter

import networkx as nx
import pytest

from bayesglm._core.response.families.catalogue import FAMILIES
from common.paths import ROOT

CORE = [
    "formula",
    "space",
    "kernels",
    "sampling",
    "posterior",
    "storage",
    "results",
    "response",
    "contingency",
]
SOURCES = [p for p in (ROOT / "bayesglm").rglob("*") if p.suffix in (".py", ".pyx", ".pxd")]


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


@pytest.fixture(scope="module")
def imports():
    """Who imports whom, within functions and for type checking too."""
    graph = nx.DiGraph()
    graph.add_nodes_from(map(module_of, SOURCES))
    statement = r"(?m)^ *from (bayesglm[\w.]*) c?import (\([^)]*\)|.*)"
    for path in SOURCES:
        for home, names in re.findall(statement, path.read_text("utf-8")):
            for name in re.findall(r"\w+", names):
                graph.add_edge(
                    module_of(path), f"{home}.{name}" if f"{home}.{name}" in graph else home
                )
    graph.remove_node("bayesglm")
    return graph


def folder_of(module):
    parts = module.split(".")[1:]
    return ".".join(parts[:2]) if parts[0] in ("_core", "_methods") else parts[0]


def test_a_folder_imports_only_from_those_before_it(imports):
    assert {folder_of(m) for m in imports if "._core." in m} == {f"_core.{name}" for name in CORE}
    tiers = {f"_core.{name}": at for at, name in enumerate(CORE, 1)}
    tiers |= dict.fromkeys(
        ["_errors", "_limits", "_prior_forms", "_version", "priors", "datasets"], 0
    )
    against = {
        (own, other)
        for own, other in (map(folder_of, edge) for edge in imports.edges)
        if own != other and tiers.get(other, 99) >= max(tiers.get(own, 99), 1)
    }
    assert against == {("mi", "_methods.regression"), ("estimators", "_methods.regression")}


def test_no_folder_is_crowded():
    for top in ("bayesglm", "tests"):
        for folder in [ROOT / top, *(p for p in (ROOT / top).rglob("*") if p.is_dir())]:
            assert sum(p.suffix in (".py", ".pyx") for p in folder.iterdir()) <= 22, folder


def test_no_import_goes_in_a_circle(imports):
    assert not list(nx.simple_cycles(imports))


def test_no_class_name_stands_for_two_things():
    texts = (path.read_text("utf-8") for path in SOURCES if path.suffix != ".pxd")
    names = Counter(
        name for text in texts for name in re.findall(r"(?m)^(?:cdef )?class _?(\w+)", text)
    )
    assert not [name for name, count in names.items() if count > 1]


def test_families_and_links_are_asked_and_not_compared_by_name():
    names = "|".join({own.name for family in FAMILIES for own in (family, *family.links)})
    comparison = rf'(?:family|link|kernel)[\w.]* (?:==|!=|in|not in) [(\[{{]?"(?:{names})"'
    found = {path.name for path in SOURCES if re.search(comparison, path.read_text("utf-8"))}
    # Pólya-Gamma variables are for the logit alone, and `pool` tests for its default argument.
    assert found == {"sampler.py", "api.py"}
