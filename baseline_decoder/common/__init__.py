"""What all decoders share: their interface, hypergraphs, k-best extraction and the tuning loop."""
