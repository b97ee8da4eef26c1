"""`attractor`: what a damped motion settles into."""
