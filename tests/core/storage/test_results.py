"""Every kind of result comes back from a file as it was, from an earlier release's file too."""

import functools
import json
import math  # noqa: F401
import os
import subprocess
import sys
import zipfile

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest

from bayesglm import DataError, DataWarning, FormulaError, bic, load, loglin, mi, priors
from bayesglm._core.formula.evaluation import Evaluator
from bayesglm._core.storage.archive import VERSION
from bayesglm._core.storage.contents import Packer, attributes, record_name
from bayesglm._core.storage.records import RECORDS
from bayesglm._core.storage.saving import Storable
from common.calls import BRIEF, cells, people
from common.paths import ROOT
from core.storage.examples import (
    KEPT,
    KINDS,
    exactly,
    figures,
    file_name,
    predictions,
    result,
    shown,
)

quiet = pytest.mark.filterwarnings("ignore::UserWarning")
KEPT_FILES = sorted(KEPT.glob("*/*.bayesglm"))
ELSEWHERE = """
import json, pickle, sys, warnings
from pathlib import Path
from core.storage.examples import exactly, predictions, shown
from bayesglm import load

def refuse(*arguments, **options):
    raise AssertionError("pickle was used")

def watch(event, arguments):
    assert event != "pickle.find_class"
    if event == "exec" and arguments[0].co_filename == "<formula>":
        evaluated.append(path.name)

pickle.load = pickle.loads = pickle.Unpickler = refuse
sys.addaudithook(watch)
warnings.simplefilter("ignore")
found, evaluated = {}, []
for path in Path(sys.argv[1]).glob("*.bayesglm"):
    evaluated.clear()
    own = shown(result := load(path))
    assert not evaluated, path
    found[path.name] = [own, exactly(predictions(result)), bool(evaluated)]
print(json.dumps(found))
"""


@pytest.fixture
def reloaded(tmp_path):
    def through_a_file(value):
        value.save(tmp_path / "result")
        return load(tmp_path / "result")

    return through_a_file


@quiet
def test_every_result_is_the_same_in_another_process_that_has_no_pickle(tmp_path):
    for kind in KINDS:
        result(kind).save(tmp_path / file_name(kind))
    paths = os.pathsep.join([str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": paths, "PYTHONHASHSEED": "7"}
    command = [sys.executable, "-c", ELSEWHERE, tmp_path]
    found = json.loads(subprocess.check_output(command, env=environment, cwd=tmp_path))
    for kind in KINDS:
        expected = [shown(result(kind)), exactly(predictions(result(kind)))]
        assert found[file_name(kind)][:2] == expected, kind
    assert found["splines.bayesglm"][2], "the watch would not have seen a formula run"


def test_every_class_of_result_is_among_the_examples():
    def leaves(kind):
        return {kind}.union(*map(leaves, kind.__subclasses__()))

    made = {type(result(kind)) for kind in KINDS}
    assert {own for own in leaves(Storable) if not own.__subclasses__()} <= made


def test_the_records_have_all_that_their_objects_hold():
    """What is cached is made again, and these are of no use after the fit, or are secret."""
    passing = {"Evaluator": {"notes"}, "Options": {"executor"}, "Factor": {"contrasts"}}
    passing["Provenance"] = {"replaced_categories"}
    packer = Packer(lambda _: "")
    for kind in KINDS:
        packer.pack(result(kind))
    for _, value in packer._places.values():
        if (name := record_name(type(value))) and not RECORDS[name].by_constructor:
            members = {
                own: getattr(type(value), own)
                for own in dir(type(value))
                if own[:2] != "__" and hasattr(type(value), own)
            }
            cached = {
                n.lstrip("_")
                for n, own in members.items()
                if isinstance(own, functools.cached_property)
            }
            assert attributes(value).keys() - cached - passing.get(name, set()) == set(
                RECORDS[name].fields
            ), name


def test_the_kept_files_have_every_kind_of_result_and_of_record():
    assert {path.name for path in KEPT_FILES} == set(map(file_name, KINDS))
    assert f"format_{VERSION}" in {path.parent.name for path in KEPT_FILES}
    records = set()
    for path in KEPT_FILES:
        with zipfile.ZipFile(path) as archive:
            records |= {entry.get("record") for entry in json.loads(archive.read("contents.json"))}
    assert records - {None} == RECORDS.keys()


@quiet
@pytest.mark.parametrize("path", KEPT_FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_kept_file_opens_whole(path):
    expected, loaded = json.loads((path.parent / "figures.json").read_text())[path.name], load(path)
    found = figures(loaded)
    for name, numbers in expected.items():
        np.testing.assert_allclose(found[name], numbers, 1e-6, 1e-9, err_msg=name)
    assert shown(loaded)["repr"]


@quiet
@pytest.mark.calibration
@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_result_plots_and_updates_as_the_original(kind, reloaded):
    pair = result(kind), reloaded(result(kind))
    if hasattr(pair[0], "plot") and kind != "wald":
        images = []
        for figure in (own.plot() for own in pair):
            figure.canvas.draw()
            images.append(np.array(figure.canvas.buffer_rgba()))
        plt.close("all")
        np.testing.assert_array_equal(*images)
    if hasattr(pair[0], "update"):
        pd.testing.assert_frame_equal(*(own.update().draws for own in pair))
    assert shown(reloaded(pair[1])) == shown(pair[0])


def test_a_function_of_the_users_is_named_on_saving_and_taken_again_on_loading(tmp_path):
    path, rows = tmp_path / "fit", people().head(3)

    def fitted():
        def squash(x):
            return np.tanh(x)

        knots = [10, 20]  # noqa: F841
        return bic("y ~ scale(squash(x)) + bs(k, knots=knots) + I(x * math.pi)", people())

    def opened(squash):
        return load(path)

    fit = fitted()
    with pytest.warns(DataWarning, match="your own 'math', 'squash'"):
        fit.save(path)
    pd.testing.assert_series_equal(opened(np.tanh).predict(rows), fit.predict(rows))
    pd.testing.assert_series_equal(opened(np.tanh).update().params, fit.params)
    assert str(load(path).summary()) == str(fit.summary())
    with pytest.raises(FormulaError, match=r"needs 'squash'.*before calling load"):
        load(path).predict(rows)
    with pytest.raises(FormulaError, match=r"no longer gives the values.*Define 'squash'"):
        opened(np.sin).predict(rows)
    with pytest.warns(DataWarning, match="'squash'"):
        opened("a secret of the loader's").save(path)
    with zipfile.ZipFile(path) as archive:
        assert b"secret" not in archive.read("contents.json")


def test_our_function_does_not_stand_in_for_the_users_of_the_same_name(tmp_path):
    def saved():
        def rank(x):
            return x**2

        with pytest.warns(DataWarning, match="'rank'"):
            bic("y ~ rank(x)", people()).save(tmp_path / "fit")

    saved()
    with pytest.raises(FormulaError, match="needs 'rank'"):
        load(tmp_path / "fit").predict(people())


def test_what_was_learnt_from_the_data_is_learnt_again_only_for_new_rows(reloaded, monkeypatch):
    data = people().assign(x=lambda own: own.x.mask(own.index < 5))
    with pytest.warns(DataWarning, match="Dropped 5"):
        fit = bic("y ~ poly(x, 2) + cut(k, 3) + I(k > median(k))", data, select=False)
    with monkeypatch.context() as patch:
        patch.delattr(Evaluator, "unchecked")
        again = reloaded(fit)
        assert again.predict().equals(fit.predict())
    pd.testing.assert_series_equal(again.predict(data.iloc[4:7]), fit.predict(data.iloc[4:7]))


@quiet
def test_other_libraries_arguments_are_kept_for_update(reloaded):
    data = pl.from_pandas(people())
    fit = bic("y ~ x + f", data, weights=data["k"], models={"x": 0, "f": 0}.keys(), keep=("x",))
    assert reloaded(fit).update().params.equals(fit.params)
    levels = {"f": priors.car(nx.path_graph(["low", "mid", "top"]))}
    table = loglin("k ~ f + b", cells(), levels=levels, **BRIEF)
    assert reloaded(table).update().draws.equals(table.draws)


def unpacked(path):
    with zipfile.ZipFile(path) as archive:
        return b"".join(map(archive.read, archive.namelist()))


def test_a_file_has_only_the_columns_that_were_used(tmp_path):
    bic("y ~ x", people().assign(name="confidential")).save(tmp_path / "fit")
    assert b"confidential" not in unpacked(tmp_path / "fit")


@quiet
def test_saved_synthetic_sets_have_no_real_value_and_no_seed(tmp_path):
    rng, seed = np.random.default_rng(0), 987_654_321_987
    real, jobs = pd.DataFrame({"x": rng.normal(size=80)}), ["clerk", "smith", "astronaut", "poet"]
    real["pay"] = pd.array(rng.normal(real.x), "Float64")
    real["job"] = pd.Categorical(["astronaut", *["clerk", "smith"] * 40][:80], jobs)
    sets = mi.synthesize(real, ["pay", "job"], m=3, rules=["job != 'astronaut'"], seed=seed)
    with pytest.warns(DataWarning, match="categories of 'job' are left out"):
        sets.release(seed=seed).save(tmp_path / "sets")
    held = unpacked(tmp_path / "sets")
    assert all(np.float64(value).tobytes() in held for value in sets[0].pay)
    hidden = [str(seed).encode(), np.int64(seed).tobytes(), b"astronaut"]
    hidden += [np.float64(value).tobytes() for value in real.pay]
    assert not [own for own in hidden if own in held]
    assert list(sets[0].job.cat.categories) == jobs
    assert list(load(tmp_path / "sets")[0].job.cat.categories) == ["clerk", "smith", "poet"]


def test_a_value_that_no_file_can_hold_is_named_and_the_old_file_stays(tmp_path):
    result("bic").save(path := tmp_path / "fit")
    before = path.read_bytes()
    with pytest.raises(DataError, match="cannot hold a function"):
        mi.Imputations([people().assign(odd=[people] * 72)] * 2).save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]
