"""A side's law, with the limiter and the sensor check."""
