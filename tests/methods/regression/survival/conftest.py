import pandas as pd
import pytest

from bayesglm import datasets
from common.paths import DATA


@pytest.fixture
def lung():
    return datasets.load("lung").drop(columns=["inst", "meal.cal"]).dropna()


@pytest.fixture
def cohort():
    return pd.read_csv(DATA / "survival_in_r" / "data.csv")
