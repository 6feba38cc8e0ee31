"""What knows nothing of language: kernels, arrays, threads, files, the cache and storage."""
