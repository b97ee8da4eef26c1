"""Forces and models. Importing one loads no JAX, so a scenario can be checked against them at once."""
