"""Files and pipes of bare bytes or samples, which have no header."""
