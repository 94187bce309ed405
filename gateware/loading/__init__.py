"""Another program for the same build: what must match, what is sent, and the logic that takes it."""
