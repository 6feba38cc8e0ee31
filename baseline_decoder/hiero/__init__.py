"""A hierarchical phrase-based decoder (Chiang 2007), and its dependency variants."""
