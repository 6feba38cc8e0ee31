"""Looking into features: what each adds to the rest, and how they relate to the metric."""
