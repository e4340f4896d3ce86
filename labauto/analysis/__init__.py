"""Joins the extractions to their sources, files or a database, and stores what they find."""
