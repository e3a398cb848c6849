"""Sharing one block's work with programs on other hosts.

The block's stage runs a `Dispatcher` (dispatcher.py), and `sparc-stream worker` runs worker.py. jobs.py has
the messages between the two.
"""
