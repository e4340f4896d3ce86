"""The numerical methods of a compact model's fit: pure functions on arrays."""
