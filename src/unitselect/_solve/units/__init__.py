"""Finding the best units of a network, and valuing given ones.

`problems` defines the questions and their answer, and `registry` lists the engines that answer them.

Our own engines start in `ranking`, which lets `engine_choice` pick a circuit or the search. The search finds one best
unit, by turns of branch and bound (`search`) and of a search along a chain (`chain`) that `portfolio` arranges.
`top_units` repeats it for a longer ranking, `cluster` shares it among machines, `fallbacks` serves a search that was
stopped, and `recheck` guards against rounding. The paper's engines are `ac_rmap` and `ve_rmap`, on top of
`paper_engines`.

`valuation` is the one place in which given units get their exact values and shares. `estimation` samples one.
"""
