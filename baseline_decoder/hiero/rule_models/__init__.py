"""Models that score a derivation rule by rule, in the decoder's search and as features alike."""
