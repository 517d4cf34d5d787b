// Taking nodes along a chain, which the exact search and the heuristics share.
//
// A node is the vector that some choices for the first links hand on. The rest of the network can only
// reweigh its entries, so
//
//   the value of any unit below the node  <=  the largest mean payoff among its entries
//
// which is the node's upper bound. After the last link one entry is left, and the bound is the unit's value.
//
// Nodes move by *stages*. A stage is one link with several choices, or a run of links that have one each.
#pragma once

#include "units/chain/chain.hpp"
#include "units/chain/dominance_cuts.hpp"

namespace unitselect {

struct ChainNode {
  SparseVector entries;
  LinkChoices choices;  // At the links that it has passed, so their number is that of the next link.
  double bound = kInfinity;
  double mean = 0;        // Its mean payoff, under some guess at the weights of the rest.
  double stands_for = 1;  // In a sample, the number of the search's nodes that it represents.

  // Guesses the best value below it, from the mean at an optimism of 0 to the bound at 1.
  double estimate(double optimism) const { return mean + optimism * (bound - mean); }
};

inline size_t entry_count(std::span<const ChainNode> nodes) {
  size_t count = 0;
  for (const ChainNode& node : nodes) count += node.entries.size();
  return count;
}

// What decides which children are made, and how they are rated.
struct Branching {
  // A child is left out unless its bound is above this.
  double value_to_beat;
  // A weight for each entry of a child, under which its mean is taken.
  const std::vector<double>& weights_of_rest;
  // The cuts that may prune the parents, and those that may prune the children.
  DominanceCuts* parent_cuts = nullptr;
  DominanceCuts* child_cuts = nullptr;
};

class Brancher {
 public:
  Brancher(const Chain& chain, PanelBuffers& buffers) : chain_(chain), buffers_(buffers) {}

  const Chain& chain() const { return chain_; }
  ChainNode root() const { return {chain_.start, {}}; }
  // The last link of the stage that starts at `link`.
  size_t last_of_stage(size_t link) const;

  // Takes nodes that have passed the same links over the next stage, and returns their children. A parent
  // that is pruned before that loses its entries.
  std::vector<ChainNode> children_of(std::span<ChainNode> parents, const Branching& branching);

 private:
  // The children of some parents, and the memory that they take.
  struct Children {
    std::vector<ChainNode> nodes;
    Reservation reservation;
    size_t bytes = 0;
  };

  double growth_in_stage(size_t first_link) const;
  void add_children(std::span<ChainNode* const> parents, const Branching& branching, Children& children);

  const Chain& chain_;
  PanelBuffers& buffers_;
};

}  // namespace unitselect
