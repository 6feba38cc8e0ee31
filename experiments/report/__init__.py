"""The report: one offline page on what was tried, the lists, and the sentences that changed."""
