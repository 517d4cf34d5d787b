// Estimating the work of searching a chain, by stratified sampling of its tree (Knuth, 1975; Chen, 1992).
//
// One pass goes down the chain with a few nodes, each of which stands for some number of the search's. Nearly
// all of a search can lie below the few nodes that come closest to the best unit, and a uniform sample would
// miss those. So half of the nodes are the most promising, which makes the pass a beam search too. The other
// half are drawn in proportion to the nodes that they stand for.
#pragma once

#include "units/chain/heuristics.hpp"

namespace unitselect {

// Returns the estimate, or something above `max_estimate` as soon as it has passed that. It takes ever larger
// samples as long as each fits the `budget`, and improves the incumbent if it can.
double estimate_work(Brancher& brancher, ChainIncumbent& incumbent, double max_estimate, double budget);

}  // namespace unitselect
