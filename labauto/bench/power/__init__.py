"""The power bench: its wiring, its generators and receivers, and the guard of its RF drive."""
