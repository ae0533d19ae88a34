"""The members of a model average that say how the response depends on its variables."""

from bayesglm._core.response.average import ResponseAverage


class EffectAverage(ResponseAverage):
    """An average whose predictions can be compared between settings of its variables."""
