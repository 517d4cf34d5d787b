// A network as a chain of sparse linear maps, which starts at the payoff.
//
//   payoff --> [ link 0 ] --> [ link 1 ] --> ... --> [ last link ] --> one number, the unit's value
//                  ^              ^                       ^
//               piece 1        piece 2                last piece
//
// Each link multiplies in one more piece of the network, and sums out the variables that no later piece
// contains. A piece offers a few *choices* of states for its unit variables, so a unit is one choice at each
// link.
//
// What a link hands on is a short sparse vector. For each joint state of its *separator*, the variables that
// later pieces still need, it has the weight of all that has been taken in, and that weight times the mean
// payoff. Only products that can be above zero are computed, which is what makes this quicker than dense
// tables where variables have many states.
#pragma once

#include <memory>

#include "units/chain/link.hpp"

namespace unitselect {

// A unit, or the start of one, as the number of its choice at each link.
using LinkChoices = std::vector<uint32_t>;

struct Chain {
  explicit Chain(Control& control) : reservation(control) {}

  SparseVector start;
  std::vector<ChainLink> links;
  // For each link and outgoing entry, the weight of all later pieces under any choices. It is zero at an
  // entry that no unit can have.
  std::vector<std::vector<double>> weights_of_rest;
  // The last link again, with one choice, and with an outgoing entry for each of the last link's choices.
  ChainLink all_endings;
  Reservation reservation;
};

// Builds the chain that takes in pieces in the given order. The first has the payoff. Returns null if the
// links would have more than `max_entries` in all.
std::unique_ptr<Chain> build_chain(const std::vector<const ChainPiece*>& pieces,
                                   const std::vector<int>& cards, double max_entries, Control& control);

}  // namespace unitselect
