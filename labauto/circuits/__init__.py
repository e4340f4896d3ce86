"""Two-port algebra and device models: parameters in, responses out."""
