// The pieces of a chain: subtrees of a contraction tree whose unit variables can send only a few different
// vectors.
//
// A subtree's result is a sparse vector, which depends on the states of the unit variables below it. Pieces
// are built from the leaves up, by multiplying every vector of one child with every vector of the other.
// Vectors that are all zero are dropped, and so are multiples of an earlier one, since scale cancels in a
// unit's value. Of short vectors only the extreme rays are kept (see reductions/extreme_rays.hpp). A piece
// stops growing when it would have too many.
#pragma once

#include "units/chain/panel.hpp"

namespace unitselect {

// A contraction tree of a network with one payoff, in which all that depends on no unit variable has been
// multiplied out.
class PieceTree {
 public:
  PieceTree(const Network& network, PanelBuffers& buffers);

  // Whether the network is so wide that no chain can be hoped for. There are no pieces then.
  bool is_too_wide() const { return order_.empty(); }

  // Divides the network into pieces. The first has the payoff, and a single vector. If any has no entry, no
  // unit is possible.
  //
  // A piece hides its unit variables from the bound. So it may have more choices than its children only if
  // its vectors have at most `max_separator_entries` entries.
  std::vector<ChainPiece> pieces(size_t max_separator_entries, PanelBuffers& buffers) const;

 private:
  struct Forest {
    // For each node of the tree, its piece, unless it has none or is inside a larger one.
    std::vector<std::optional<ChainPiece>> pieces;
    int payoff = 0;  // The node whose piece has the payoff.
  };

  // Joins pieces from the leaves up, at the steps that depend on unit variables or at those that do not.
  void join_upwards(Forest& forest, bool with_units, size_t max_separator_entries,
                    PanelBuffers& buffers) const;

  const Network& network_;
  Contraction plan_;
  std::vector<int> order_;  // The nodes below the root, each after its operands.
  Forest folded_;
};

}  // namespace unitselect
