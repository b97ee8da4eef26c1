"""The density of the upper atmosphere, from a table of exponential layers.

The equations take drag as one density and one scale height at perigee, which is just what such a table holds. An MSIS
package would need a date, a position and solar indices, and a scenario has none.
docs/guides/tether.md states the limits.
"""

import numpy as np

Amount = float | np.ndarray  # one value on the host, or an array that broadcasts against the others

LAYERS = np.array(  # Vallado's exponential atmosphere: base height in km, density, scale height in km
    [
        (150, 2.070e-9, 22.523),
        (180, 5.464e-10, 29.740),
        (200, 2.789e-10, 37.105),
        (250, 7.248e-11, 45.546),
        (300, 2.418e-11, 53.628),
        (350, 9.518e-12, 53.298),
        (400, 3.725e-12, 58.515),
        (450, 1.585e-12, 60.828),
        (500, 6.967e-13, 63.822),
        (600, 1.454e-13, 71.835),
        (700, 3.614e-14, 88.667),
        (800, 1.170e-14, 124.64),
        (900, 5.245e-15, 181.05),
        (1000, 3.019e-15, 268.00),
    ]
)
LOWEST_HEIGHT = 1e3 * LAYERS[0, 0]  # m


def at(height: Amount) -> tuple[Amount, Amount]:
    """Return the density in kg/m³ and the scale height in metres, at a height in metres.

    The first and last layers are extended beyond the table. It takes a complex step.
    """
    kilometres = np.asarray(height) / 1e3
    layer = np.maximum(np.searchsorted(LAYERS[:, 0], kilometres.real, "right") - 1, 0)
    base, density, scale = np.moveaxis(LAYERS[layer], -1, 0)
    return density * np.exp((base - kilometres) / scale), 1e3 * scale
