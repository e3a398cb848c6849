"""Channel models. Each draws outputs, and gives their likelihood, its capacity and its Fisher information."""
