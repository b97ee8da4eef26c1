"""The forces on the cable, one to a file."""
