"""What the noise sequences share: their settings, their bench and its receiver."""
