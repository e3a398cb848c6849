"""Utilities for the whole package: array types, input checks, safe files, random numbers and fault counts."""
