"""Simulated radios, and the air between them."""
