"""Other people's circuit simulators. They are run as separate programs, and never linked."""
