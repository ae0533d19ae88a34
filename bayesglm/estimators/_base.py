"""What the regressor and the classifier share: the options, the fit and the choice of features."""

import contextlib
import inspect
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from bayesglm._core.formula.design import read_formula
from bayesglm._core.formula.expressions import quote
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.parts import with_dispersion
from bayesglm._core.formula.sources import Sources, variables_for_next_call
from bayesglm._core.response.families.catalogue import for_dispersion, read_family
from bayesglm._core.response.families.family import Family
from bayesglm._errors import DataError, DataWarning, FormulaError, check_choice, rows_text, warn
from bayesglm._methods.regression.api import bic, glm
from bayesglm._methods.regression.result import RegressionAverage
from bayesglm.estimators import _inputs
from bayesglm.estimators._features import FeatureView

_ENGINES: dict[str, Callable[..., RegressionAverage]] = {"glm": glm, "bic": bic}
_COLUMN_OPTIONS = ("weights", "offset", "exposure")
_OWN_OPTIONS = ("terms", "engine", "random_state")


@dataclass(kw_only=True, eq=False, repr=False)
class ModelAverageEstimator(SelectorMixin, BaseEstimator):
    """The fields are scikit-learn's parameters, so they are checked by `fit` and no sooner."""

    terms: str | None = None
    engine: str = "glm"
    family: Any = "gaussian"
    link: str | None = None
    dispersion: str | None = None
    prior: Any = None
    model_prior: Any = None
    keep: str | Sequence[str] | None = None
    select: bool = True
    models: Sequence[str] | None = None
    weights: str | None = None
    offset: str | None = None
    exposure: str | None = None
    method: str = "auto"
    draws: int | None = None
    warmup: int | None = None
    chains: int | None = None
    temperatures: Sequence[float] | None = None
    progress: bool | None = None
    seed: int | np.random.Generator | None = None
    random_state: int | np.random.RandomState | np.random.Generator | None = None

    @abstractmethod
    def _response(self, y: pd.Series, family: Family, counted: np.ndarray) -> Any:
        """The checked column to fit. The rows that are `counted` have a weight above zero."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Average over the models that `terms` allows.

        Parameters
        ----------
        X : DataFrame, array or sparse matrix
            A frame's text, boolean and category columns are factors. Features without text names
            are called ``x0``, ``x1``, and so on. Blanks are refused.
        y : array-like
            A value for each row, matched by position.
        sample_weight : array-like, optional
            Whole numbers repeat rows. If any is fractional they are relative: they are scaled to
            average 1, so that the evidence is that of the number of rows.

        Returns
        -------
        self
        """
        self.__dict__.pop("result_", None)  # A fit that fails must not leave the last one in use.
        options = self._options()
        frame = self._features(X, reset=True)
        if len(frame) < 2:
            raise DataError("X has 1 sample, and a fit needs at least 2.")
        names, target = frame.columns.tolist(), _inputs.read_target(y, frame.index)
        terms, formula = self._read_terms(frame)
        named = self._named_columns(frame)
        offsets = (offset for part in formula.parts for offset in part.offsets)
        always = {*named.values(), *(name for v in offsets for name in v.names())}
        read = always.union(*(variable.names() for variable in formula.right_side))
        self._columns_read = [name for name in names if name in read]
        _inputs.refuse_blanks(frame, self._columns_read)
        weights = _inputs.read_weights(sample_weight, frame.index)
        if "weights" in weights and "weights" in named:
            raise DataError("With `weights`, sample_weight must be whole numbers of repeats.")
        counted = next(iter(weights.values()), np.ones(len(frame))) > 0
        response = _inputs.response_name(target.name, names)
        values = self._response(target, read_family(self.family, self.link), counted)
        data = pd.concat([frame, pd.DataFrame({response: values}, frame.index)], axis=1)
        data, weights = _inputs.repeated(data, weights)
        with _in_our_words(relative="weights" in weights), variables_for_next_call({}):
            result = _ENGINES[self.engine](
                f"{quote(response)} ~ {terms}", data, missing="raise", **options | weights
            )
        view = FeatureView(result, names, always)
        self.inclusion_, self._support = view.inclusion(), view.support()
        slopes, intercepts = view.coefficients()
        self.coef_ = slopes if len(slopes) > 1 else slopes[0]
        self.intercept_ = intercepts if len(slopes) > 1 else float(intercepts[0])
        self.result_ = result
        return self

    def _options(self) -> dict[str, Any]:
        """The engine's arguments."""
        check_choice("engine", self.engine, _ENGINES)
        given = self.get_params(deep=False).items()
        options = {k: v for k, v in given if v is not None and k not in _OWN_OPTIONS}
        known = inspect.signature(_ENGINES[self.engine]).parameters
        if lacking := [name for name in options if name not in known]:
            raise DataError(
                f"engine={self.engine!r} takes no `{lacking[0]}`. Leave it as None, or use "
                "engine='glm'."
            )
        if self.seed is None:
            options["seed"] = _inputs.seed_from(self.random_state)
        return options

    def _features(self, X: Any, reset: bool) -> pd.DataFrame:
        """With the names that the formula uses."""
        frame = _inputs.read_features(X)
        if not frame.columns.is_unique:
            twice = frame.columns[frame.columns.duplicated()][0]
            raise DataError(f"X has more than one column named {twice!r}. Rename one.")
        validate_data(self, frame, reset=reset, skip_check_array=True)
        numbered = [f"x{at}" for at in range(self.n_features_in_)]
        return frame.set_axis(list(getattr(self, "feature_names_in_", numbered)), axis=1)

    def _read_terms(self, frame: pd.DataFrame) -> tuple[str, Formula]:
        """Only features may be named: a clone in another process would find no other variable."""
        terms = "." if self.terms is None else self.terms
        if not isinstance(terms, str):
            raise FormulaError(f"terms must be text such as '.^2' or 'a + b', not {terms!r}.")
        family = read_family(self.family, self.link)
        second = for_dispersion(family, terms, self.dispersion, {}).second
        sources, named = Sources(frame, {}, "X"), self._named_columns(frame)
        formula = read_formula(
            with_dispersion(terms, self.dispersion), sources, named, second=second
        )
        if formula.response:
            raise FormulaError(f"terms is a right side, so leave out the response in {terms!r}.")
        return terms.strip().removeprefix("~").lstrip(), formula

    def _named_columns(self, frame: pd.DataFrame) -> dict[str, str]:
        named = {k: getattr(self, k) for k in _COLUMN_OPTIONS if getattr(self, k) is not None}
        for option, name in named.items():
            if not isinstance(name, str):
                raise DataError(
                    f"`{option}` must name a column of X, so that it is split with the rows."
                )
            if name not in frame.columns:
                raise DataError(Sources(frame, {}, "X").not_found(name))
        return named

    def _new_features(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        frame = self._features(X, reset=False)
        _inputs.refuse_blanks(frame, self._columns_read)
        return frame

    def _expected(self, X: Any) -> Any:
        """The average's predictions, with no blank among them."""
        frame = self._new_features(X)
        expected = self.result_.predict(frame)
        if (blank := expected.isna().to_numpy().reshape(len(frame), -1).any(axis=1)).any():
            where = rows_text(frame.index[blank])
            raise DataError(f"A term has no value in {where}, so there is no prediction.")
        return expected

    def transform(self, X: Any) -> Any:
        """Keep the features that the median model uses.

        Parameters
        ----------
        X : DataFrame, array or sparse matrix
            With the features of the fit.

        Returns
        -------
        array or sparse matrix
            Or after ``set_output(transform="pandas")`` a frame, whose factors stay factors. If the
            median model has no terms, there are no columns, and there is a warning.
        """
        # The mixin's own method cannot read a frame that has both categories and booleans.
        frame, kept = self._new_features(X), self.get_support(indices=True)
        if not len(kept):
            warn(
                DataWarning,
                "No features were selected: no term is more likely in than out. If a later step "
                "needs some, name them in `keep`, or take the likeliest with SelectFromModel.",
            )
        if not _inputs.is_frame(X):
            return _inputs.as_array(X)[:, kept]
        own = getattr(self, "_sklearn_output_config", {})
        if own.get("transform", get_config()["transform_output"]) == "default":
            return frame.iloc[:, kept].to_numpy(copy=True)
        return frame.iloc[:, kept]

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return self._support.copy()

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


@contextlib.contextmanager
def _in_our_words(relative: bool) -> Iterator[None]:
    """Mend the engine's advice where it names arguments that the user did not write."""
    try:
        with warnings.catch_warnings() if relative else contextlib.nullcontext():
            if relative:  # They were never meant as trials.
                warnings.filterwarnings("ignore", ".*`weights` are its numbers of", DataWarning)
            yield
    except DataError as error:
        message = str(error).replace(", or pass missing='drop'", ", or drop those rows")
        if relative and "takes no `weights`" in message:
            message = "With this family, sample_weight must be whole numbers of repeats."
        if message == str(error):
            raise
        raise DataError(message) from None
