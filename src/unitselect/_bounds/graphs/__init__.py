"""Sharp bounds on any objective, over all the models that have a causal graph and reproduce some data.

A variable's *response function* maps each setting of its parents to one of its states, and differs from person to
person. Balke and Pearl (1997) bound an effect by a programme over the joint distribution of all response functions.
Here the unknowns are far fewer. A *response* is the value of a response function at one setting, and the programme has
only the probabilities of those events on responses that the objective or the data mention. Responses are the
coordinates of `programmes`. Those of different *c-components*, the sets of variables that chains of hidden common
causes join, are independent (Tian and Pearl, 2002).

The modules, in the order in which they are used:

1. `reading`, with `preparation`, `outcomes`, `missingness` and `knots`, turns the tables and the graph into a
   `study.GraphStudy`.
2. `responses` writes the probability of a counterfactual event as a polynomial. `estimands` does so for the
   objective, and `rates` for what the tables measure.
3. `identification` and `response_blocks` add the constraints of the graph, and `fitting` those of the data.
4. `analysis` solves the programmes for the bounds, and `confidence_intervals` and `likelihood` for their
   confidence intervals.
5. `segments` assembles the result, with the help of `strata`, `independence` and `explanations`.
6. `follow_up` answers later questions on a result, and `witness` and `latent_fit` build the models that it returns.

`model_study` puts a model's own tables through steps 2 to 4.
"""
