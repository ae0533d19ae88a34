"""The examples run, and the folders import one way."""

import doctest
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from bayesglm import datasets, priors
from bayesglm._disclosure import api as disclosure_api
from bayesglm._graphs import api as graphs_api
from bayesglm._mixed import api as mixed_api
from bayesglm._regression import api
from bayesglm._results import quantity
from bayesglm._small import api as small_api
from bayesglm._tables import api as tables_api
from bayesglm.mi import _imputation, _pooling, _risk, _selection, _sets, _synthesis, _utility

ROOT = Path(__file__).parents[1]
PAGES = ["regression", "results", "tables", "nonresponse", "graphs", "mixed"]
PAGES += ["synthetic", "pooling", "disclosure", "small_tables"]
LAYERS = ["_formula", "_space", "_kernels", "_sampling", "_inference", "_results", "_glm", "_cells"]
FAMILIES = ["_regression", "_tables", "_graphs", "_mixed", "_disclosure", "_small"]
MI = [_imputation, _pooling, _risk, _selection, _sets, _synthesis, _utility]


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{page}.md" for page in PAGES)])
def test_the_manuals_examples(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    scope = {}
    exec("\n".join(blocks), scope)
    plt.close("all")
    assert any(hasattr(value, "summary") for value in scope.values())


@pytest.mark.parametrize(
    "module",
    [
        api,
        tables_api,
        graphs_api,
        mixed_api,
        disclosure_api,
        small_api,
        quantity,
        datasets,
        priors,
        *MI,
    ],
)
def test_docstring_examples(module):
    failed, tried = doctest.testmod(module)
    assert tried > failed == 0


def test_quickstart(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "vignettes" / "quickstart.py"))
    assert "exact enumeration of 32,768 models" in capsys.readouterr().out
    assert len(list(tmp_path.glob("quickstart_plots/*.png"))) == 9


@pytest.mark.filterwarnings("ignore:Models that are not identified")
@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("heart", "smoking - physical_work: 1.00"),
        ("drug_users", "Shortest 95% interval"),
        ("plebiscite", "0.694 and 0.905"),
        ("graphs", "3 of 150"),
        ("mixed", "Bayes factor for the random slope: 2e+08"),
        ("synthetic", "Wald test of race[T.other], race[T.white], smoke = 0"),
        ("barningham", "Bounds for a man in a couple, aged 20-29: 0 to 4"),
        ("small_tables", "admit and gender, given dept"),
    ],
)
def test_vignettes(tmp_path, monkeypatch, capsys, name, phrase):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "vignettes" / f"{name}.py"))
    plt.close("all")
    assert phrase in capsys.readouterr().out
    assert len(list(tmp_path.glob(f"{name}_plots/*.png"))) == 3


@pytest.mark.parametrize("layer", [*LAYERS, *FAMILIES, "mi"])
def test_a_folder_imports_only_from_those_before_it(layer):
    sources = [p for p in (ROOT / "bayesglm" / layer).iterdir() if p.suffix in (".py", ".pyx")]
    imported = {
        n for p in sources for n in re.findall(r"from bayesglm\.(\w+)", p.read_text("utf-8"))
    }
    assert imported
    later = LAYERS[LAYERS.index(layer) + 1 :] if layer in LAYERS else []
    allowed = {layer, "_regression"} if layer == "mi" else {layer}
    assert not imported & {*later, *FAMILIES, "mi"} - allowed
