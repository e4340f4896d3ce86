"""The noise extractions, joined to their files and the database."""
