"""Sharing one block's work with programs on other hosts."""
