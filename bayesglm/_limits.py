"""The sizes past which a call is refused before it allocates. docs/limits.md lists them."""

TERMS = 5_000
COLUMNS = 5_000
DESIGN_CELLS = 10**9
NESTING = 50
FACTORS_IN_A_TERM = 10
LINEAR_MODELS = 2**32
FITTED_MODELS = 2**24
DRAW_BYTES = 2 * 10**9
REPLICATED_ROWS = 10**7
TABLE_CELLS = 2**20
TABLE_VALUES = 25 * 10**7
POOLED_CELLS = 10**7
CHAINS = 1_000
