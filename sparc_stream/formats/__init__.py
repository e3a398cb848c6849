"""Wire and file formats: bytes in, values out."""
