"""What a sweep is: a checked scenario, and the points of its grid."""
