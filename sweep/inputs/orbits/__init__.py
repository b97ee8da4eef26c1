"""Reading orbital elements from TLE and OMM files."""
