"""The SPARC blocks of GNU Radio Companion, and their installer."""
