"""A made-up hot plate, the Acme HP-1: its driver, its twin, and a sequence that reads its thermometer."""
