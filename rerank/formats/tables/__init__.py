"""Lists with named columns: CSV, TSV, JSON lines, Parquet and data frames."""
