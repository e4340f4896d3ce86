"""What to measure, and measuring it: the campaign file, sequences, the station and the runner."""
