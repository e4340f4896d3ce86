"""The simulated bench: a wafer of physical devices, and a twin for each instrument family."""
