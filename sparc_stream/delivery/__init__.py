"""From bytes to payloads and back: repair frames, and putting what arrives in its place."""
