"""Reading what people write: text, numbers with units, tables, orbits and spacecraft."""
