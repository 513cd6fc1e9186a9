"""From spin-orbital equations to scheduled array operations."""
