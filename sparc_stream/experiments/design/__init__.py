"""Searching for a code that suits a channel."""
