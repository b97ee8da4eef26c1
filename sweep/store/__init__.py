"""The store of a scenario: what it holds, and how it is created, resumed, reused and opened."""
