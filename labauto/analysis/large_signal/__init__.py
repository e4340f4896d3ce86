"""The nonlinear model and the power figures, joined to their sources, their JSON and the database."""
