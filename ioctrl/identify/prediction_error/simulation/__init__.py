"""A model's path through the samples of its records."""
