"""From a stream of samples to numbered frames, with what was measured on the way."""
