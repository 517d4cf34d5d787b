"""Estimating the tables of a causal model from data, with their posterior, and checking the model against those data.

`cases` discretises the rows, and `estimation` turns them into a model. On the way, `imputation` fills in the blanks and
the latent variables, for which `families` holds each variable's mechanism and `latent_states` rearranges the latter.
`logistic` fits a variable with many causes, `expert` brings in a prior model, and `amounts` finds the means of bins.
`independences` tests the graph.
"""
