"""GAMP and its relatives. No sockets here."""
