"""Seeded messages and noise, and the test pattern that is made of them."""
