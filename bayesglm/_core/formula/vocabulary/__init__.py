"""The functions that a formula may call, by subject. Each module lists its own in `NAMES`.

Arguments are named as in R, with `_` for `.`. A function with a `_state` argument is given a dict
of its own, in which it keeps what it learns from the fitted rows.
"""
