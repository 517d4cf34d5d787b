// The order in which a chain takes in its pieces, found by simulated annealing.
//
// This differs from an ordinary contraction order in two ways. A late link is visited by many more nodes of
// the search than an early one, so its size counts for more. And a node has only one state of each unit
// variable that has been chosen, so such a variable adds nothing to its size.
//
// How many nodes reach a link depends on pruning, which cannot be told in advance. A *style* is one guess at
// it (see tuning.hpp), and the search tries the orders of several.
#pragma once

#include "units/chain/link.hpp"
#include "units/chain/tuning.hpp"

namespace unitselect {

// Orders the pieces of a network. The first, which has the payoff, stays first.
std::vector<const ChainPiece*> order_pieces(const Network& network, const std::vector<ChainPiece>& pieces,
                                            const tuning::chain::Style& style, uint64_t seed);

}  // namespace unitselect
