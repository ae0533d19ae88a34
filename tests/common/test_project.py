"""The examples run, and the manual is whole."""

import doctest
import importlib
import inspect
import re
import runpy
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import pytest

import bayesglm
from bayesglm import datasets, mi, priors
from bayesglm._core.response.families import catalogue
from common.calls import EXAMPLES, having
from common.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCES = sorted((ROOT / "bayesglm").rglob("*.py"))
PUBLIC = [getattr(home, name) for home in (bayesglm, datasets, mi, priors) for name in home.__all__]
VIGNETTES = {
    "quickstart": "exact enumeration of 32,768 models",
    "effects": "P(falls with age)",
    "survival": "One-year survival",
    "extra_zeros": "Leave-one-out, where higher is better",
    "heart": "smoking - physical_work: 1.00",
    "drug_users": "Shortest 95% interval",
    "plebiscite": "0.694 and 0.905",
    "graphs": "3 of 150",
    "mixed": "Bayes factor for the random slope: 2e+08",
    "synthetic": "Wald test of race[T.other], race[T.white], smoke = 0",
    "barningham": "Bounds for a man in a couple, aged 20-29: 0 to 4",
    "small_tables": "admit and gender, given dept",
    "course/1_one_model_overstates": "The best model has 2.5% of the probability",
    "course/2_bic_and_bayes_factors": "By hand, from BIC: ",
    "course/3_lindleys_paradox": "No k gives more than ",
    "course/4_collinearity": "Median model: y ~ 1\n",
    "course/5_reversible_jump": "has not converged",
}


def containing(marker, paths):
    chosen = [path for path in paths if marker in path.read_text("utf-8")]
    return pytest.mark.parametrize("path", chosen, ids=lambda p: p.relative_to(ROOT).as_posix())


@containing("```python", PAGES)
@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_the_manuals_examples(path, capsys, monkeypatch):
    monkeypatch.setattr(catalogue, "FAMILIES", [*catalogue.FAMILIES])  # An example adds one.
    text, scope = path.read_text("utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), scope)
    plt.close("all")
    assert any(hasattr(value, "summary") for value in scope.values())
    printed = capsys.readouterr().out
    for output in re.findall(r"```text\n(.*?)```", text, re.DOTALL):
        assert output in printed


@containing("](", PAGES)
def test_links_lead_somewhere(path):
    for file, anchor in re.findall(r"\]\(([\w./]*)#?([\w-]*)\)", path.read_text("utf-8")):
        target = path.parent / file if file else path
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", own).replace(" ", "-") for own in headings]


@containing(">>>", SOURCES)
@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_docstring_examples(path):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    module, runner = importlib.import_module(name), doctest.DocTestRunner()
    # The errors give the package as their module, so the finder must not go by that.
    for test in doctest.DocTestFinder().find(
        module, module=None if name[-6:] != "errors" else False
    ):
        runner.run(test)
    assert runner.tries > runner.failures == 0


def test_every_public_name_has_an_example():
    assert not [own for own in PUBLIC if callable(own) and "Examples\n" not in own.__doc__]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_member_of_a_result_is_described():
    kinds = {bayesglm.Posterior, *(type(EXAMPLES[name].run()) for name in having("summary"))}
    members = [(kind, name) for kind in kinds for name in dir(kind) if not name.startswith("_")]
    assert not [member for member in members if not inspect.getdoc(getattr(*member))]


def test_every_vignette_is_run_and_opens_as_a_notebook():
    scripts = list((ROOT / "vignettes").rglob("*.py"))
    assert {path.stem for path in scripts} == {Path(name).name for name in VIGNETTES}
    for path in scripts:
        kinds = [cell.cell_type for cell in jupytext.read(path).cells]
        assert kinds[0] == "markdown"
        assert kinds.count("code") > 2


@pytest.mark.vignette
@pytest.mark.filterwarnings("ignore:Models that are not identified")
@pytest.mark.parametrize("name", VIGNETTES)
@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_vignettes(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "vignettes" / f"{name}.py"))
    drawn = len(plt.get_fignums())
    plt.close("all")
    assert VIGNETTES[name] in capsys.readouterr().out
    assert len(list(tmp_path.glob("*_plots/*.png"))) == drawn > 0


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_the_files_that_the_manual_names_exist(path):
    files = [
        own.as_posix()
        for top in ("bayesglm", "tests", "benchmarks", "vignettes")
        for own in (ROOT / top).rglob("*")
    ]
    named = re.findall(r"[` ]([\w/]+\.(?:py|pyx|h|json|R|txt))\b", path.read_text("utf-8"))
    elsewhere = ("setup.py", "format.json", "contents.json")  # The last two are in a saved file.
    assert not [
        name
        for name in named
        if name not in elsewhere and not any(own.endswith(f"/{name}") for own in files)
    ]
