"""What readers refuse, so that a damaged file ends in a message and not in exhausted memory."""

LINE_BYTES = 16 << 20
# A line of batch output can hold the top log probabilities at each token of a hundred samples.
JSON_LINE_BYTES = 128 << 20
HYPOTHESIS_WORDS = 100_000
# Past this, a gap in the numbering is a damaged id and not sentences that failed to decode.
MISSING_SENTENCES = 1_000_000
BLANK_LINES = 2_000_000
DENSE_FEATURES = 2000
SPARSE_FEATURES = 5_000_000
