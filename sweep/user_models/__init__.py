"""The public classes that take a user's own equation or force."""
