"""The record of everything that a team tried: kept, ranked, exchanged and repeated."""
