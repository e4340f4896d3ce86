"""The results database: its schema and migrations, logging and queries."""
