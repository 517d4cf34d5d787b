"""The tuning constants of merging worlds. They choose among equivalent forms of a network, or limit its size."""

# Couplings

SMALL_JOINT_TABLE = 1 << 18
"""Copies of a variable get one joint table if it has at most this many entries, whatever the alternative."""

LARGE_COUPLING_TABLE = 1 << 22
"""A monotone coupling whose table would have more entries than this is summed into the payoff, if that can be done."""

MAX_ABSORBED_TABLE = 1 << 25
"""The payoff may grow to this many entries in the process."""

ABSORBED_OVER_SPARED = 1
"""It may also grow to no more than this many times the size of the tables that are spared."""

MAX_COUPLING_TABLE = 1 << 27
"""A monotone coupling that must have a table is refused if that needs more entries than this."""

CHUNK_ENTRIES = 1 << 21
"""The entries that are computed between two looks at the clock, which take a few hundredths of a second."""

ENTRIES_COPIED_PER_SECOND = 3e7
"""The pace at which a table is built and copied, on a machine whose fresh memory is slow."""

ENTRIES_PER_CUT = 64
"""One pass over a cut in exact arithmetic takes about as long as this many entries."""

SHARED_NOISE_PENALTY = 4
"""A table with a shared noise node counts as this many times its size, since it soon joins another copy's parents."""

MIN_ENTRIES_TO_KEEP_CUTS = 1 << 14
"""The cuts of a table with this many entries take hundredths of a second, and are kept for the next question."""

NARROW_INTERVAL = 2.0**-48
"""An interval narrower than this part of its upper end is measured in integers, as two floats may not resolve it."""

# Payoffs

MAX_PAYOFF_TABLE = 1 << 12
"""An event on three or more nodes becomes a chain of AND nodes if its table would have more entries than this."""
