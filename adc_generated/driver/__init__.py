"""Options, the memory plan, checkpoints, and one calculation from end to end."""
