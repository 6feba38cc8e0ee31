"""An experiment's cached steps, from its training text to its features' scores."""
