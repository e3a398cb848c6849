"""From payloads back to bytes: sorting them into streams, and counting what is missing."""
