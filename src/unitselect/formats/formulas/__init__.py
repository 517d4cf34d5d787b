"""Turning structural equations and noisy gates into small conditional probability tables.

A mechanism with n causes would need a table that is exponential in n. It becomes a chain of auxiliary variables
instead, each of which reads a few more causes. An equation passes through these modules in turn:

- `language` parses its text, and `translation` turns that into an expression of `operands`.
- `rewriting` orders the expression's inputs, by the ranks of `variable_order`, and finds its `inequalities`.
- `decision_diagram` builds its decision diagram, and cuts that into a chain.
- `equations` drives those steps, and declares the chain's variables.

`gates` builds the chain of a noisy-OR or a noisy-MAX directly.
"""
