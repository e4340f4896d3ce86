"""The thermal extractions, joined to their files and the database."""
