"""One module for each measurement. Sequences see roles, never drivers."""
