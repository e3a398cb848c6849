"""One law per channel: transmit, likelihood, capacity and Fisher information."""
