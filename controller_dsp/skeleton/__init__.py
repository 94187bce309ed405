"""What surrounds every law, on every side: scaling, soft start, the limiter and the sensor check."""
