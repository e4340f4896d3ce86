"""A transistor under power: its nonlinear model, and the harmonic balance that solves it."""
