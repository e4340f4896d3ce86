"""Responses in, parameters out. Pure functions: no VISA, SQL, files or plots."""
