import numpy as np

def draw_polya_gamma(
    count: int, tilt: float, size: int, bit_generator: np.random.BitGenerator
) -> np.ndarray: ...
