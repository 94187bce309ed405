"""Operates a board, real or simulated, over its serial port."""
