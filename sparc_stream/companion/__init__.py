"""The SPARC Encoder and SPARC Decoder blocks of GNU Radio Companion."""
