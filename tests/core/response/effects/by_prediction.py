"""Effects as a user would find them, from `predict` on changed data."""

import numpy as np

BRIEF = {"draws": 50, "chains": 2, "seed": 0}


def mean_at(fit, data, values, weights=None, **options):
    return np.average(fit.predict(data.assign(**values), **options), axis=0, weights=weights)


def change(fit, data, name, after, before, **options):
    return np.subtract(*(mean_at(fit, data, {name: own}, **options) for own in (after, before)))


def slope(fit, data, name, step=1e-5, **options):
    x = data[name].astype(float)
    high, low = (fit.predict(data.assign(**{name: own}), **options) for own in (x + step, x - step))
    return (high - low).div((x + step) - (x - step), axis=0).mean(axis=0)
