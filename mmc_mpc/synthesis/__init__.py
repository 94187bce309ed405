"""Area, logic delay and latency of the core, from open tools."""
