"""Iterations on an abstract symmetric operator. Nothing here knows chemistry, ranks or files."""
