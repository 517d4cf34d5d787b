"""From a model and an objective to one network that holds every world that the objective mentions.

A counterfactual objective compares worlds, each of which is the model under some interventions. This package builds
their joint network, on which a unit's value is an ordinary conditional expectation that the solvers can work on.

`merge` is the entry point. It uses `parallel_worlds` to share nodes among worlds, `monotone` and `independent` to
tie the `copies` of a noisy variable together, and `payoffs` to turn the objective's terms into tables. `absorption`
sums out the copies that are too large for a table. `amounts` restates the means of binned amounts, and
`network` defines the result.
"""
