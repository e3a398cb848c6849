"""Frames in a stream of samples: marking them, and finding them again. No sockets here."""
