"""Error rates over a range of channels or codes."""
