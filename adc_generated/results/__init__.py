"""Results as plain data, with their tables, plots and files."""
