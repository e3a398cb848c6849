"""Looking for preambles."""
