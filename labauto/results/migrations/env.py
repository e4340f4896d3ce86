"""Alembic's entry. It runs inside the transaction of whoever opened the database, so an upgrade is all or nothing."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], render_as_batch=True)
context.run_migrations()
