"""From bytes to payloads, with repair frames."""
