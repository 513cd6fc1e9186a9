"""The files that users bring. Nothing here evaluates its input."""
