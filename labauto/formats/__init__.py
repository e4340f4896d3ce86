"""Reading and writing files: those of measurements, plain tables, those of a bench, and models."""
