"""The Earth's constants that forces need, to derive their strength from a real spacecraft."""

MU = 3.986004418e14  # m³/s², WGS 84
DIPOLE = 7.69e15  # T m³, IGRF-14 for 2025
