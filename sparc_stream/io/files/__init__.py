"""Files and pipes of bare bytes or samples."""
