"""The converter's circuit and sensors, scenarios, the three engines, and metrics."""
