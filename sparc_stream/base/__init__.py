"""What every layer stands on: array types, checks on input, safe files, random numbers and fault counts."""
