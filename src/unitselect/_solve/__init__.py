"""Exact optimisation on a model: the best units, and the best rules.

Each module at this level answers a public function, from arguments that have been checked and loaded:

- `selection` answers `select`, `rmap` and `query`, and `segment_selection` answers `select` for segments.
- `unvalued` answers them by sampling, if a limit came before any exact value.
- `assignment` answers `map`.
- `planning` answers `plan`.
- `policies` answers `policy`.
- `scoring` answers `score`.
- `strategies` answers `decide` for an influence diagram, and `choices` answers it for levers.

They are built on the packages `units`, which finds and values single units, and `rules`, which finds segments, trees
and lists of rules. `decisions` and `levers` restate their questions for those two. All tuning constants are in
`tuning`.
"""
