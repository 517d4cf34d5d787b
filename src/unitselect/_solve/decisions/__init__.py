"""The best strategy of an influence diagram, found by putting questions to the solver of units.

`problem` is a diagram in which some decisions have their rules already. `relevance` drops the observations that cannot
matter, and sorts the decisions into groups that can be settled one after another, and `information` adds or removes
observations. `induction` settles the last decisions by `node_removal`, and then goes through the groups:

- A decision that stands alone takes its `best_response`, from one of the `tables`.
- A group in which all but one decision have few rules is settled by `enumeration`.
- Any other goes to a `joint_search`, on one of the `networks`. If that is long, `probing` rules out actions first.

`updating` finds a good strategy and `relaxation` an upper bound, for probing and for an attempt that was stopped.
`descriptions` puts a strategy as short rules.
"""
