"""List files: `reader.read_lists` and `writer.write_lists`."""
