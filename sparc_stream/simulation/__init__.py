"""Seeded messages and noise for simulated links, and the receiving end of the test pattern."""
