"""The constants that tune the command's output."""

# Progress

SECONDS_BEFORE_PROGRESS = 0.5
"""Work that ends sooner than this shows no progress."""

SECONDS_BETWEEN_LOG_LINES = 5
"""How often progress is printed if standard error is not a terminal, where each line stays."""

PROGRESS_BAR_WIDTH = 30
"""The characters in a progress bar."""

# Tables

CONSOLE_WIDTH = 1_000_000
"""The width in characters that tables are laid out for. It is so large that no cell is ever wrapped or cut short."""
