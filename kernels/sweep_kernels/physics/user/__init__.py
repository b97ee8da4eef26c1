"""A user's own equation or force, and what its trace shows about it."""
