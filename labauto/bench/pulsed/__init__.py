"""Pulses under guard: the source, the head with its scope, and the load line."""
