"""The private numerical core of tether-sweep. Use it through the `sweep` package."""
