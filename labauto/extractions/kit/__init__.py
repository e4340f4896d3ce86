"""A kit: the folder of models, test benches and one page, which a circuit designer gets."""
