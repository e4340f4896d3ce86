"""DC figures, from curves."""
