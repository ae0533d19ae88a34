"""Effects and means in a mixed model."""

from bayesglm._core.response.effects.members import EffectAverage


class MixedEffectAverage(EffectAverage):
    """An average whose effects depend on what is done with the groups."""
