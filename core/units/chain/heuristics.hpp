// Finding good units early in a chain, by a greedy dive and by coordinate ascent.
//
// Coordinate ascent makes the best choice at each link, given the choices at all the others. One backward
// pass computes the weights that the later choices give to each link's outgoing entries. One forward pass can
// then improve every link in turn, so a sweep costs about as much as valuing a few units.
#pragma once

#include "units/chain/brancher.hpp"
#include "units/chain/incumbent.hpp"

namespace unitselect {

class ChainHeuristics {
 public:
  ChainHeuristics(Brancher& brancher, ChainIncumbent& incumbent);

  // Takes the child with the best mean at each stage, and runs coordinate ascent from that unit.
  void dive();
  // Improves a unit until a sweep gains nothing, and offers the result of each sweep. The unit starts with
  // the given choices, and goes on as the best that has been found here.
  void coordinate_ascent(const LinkChoices& first_choices);
  // The weights that the later choices of the best unit that has been found here give to a link's outgoing
  // entries. Until there is one, they are the chain's own.
  const std::vector<double>& weights_of_rest(size_t link) const {
    return best_choices_.empty() ? chain_.weights_of_rest[link] : weights_of_rest_[link];
  }
  bool has_unit() const { return !best_choices_.empty(); }

 private:
  std::optional<ChainNode> follow_best_means(const std::vector<std::vector<double>>& weights);
  void compute_weights_of_rest(const LinkChoices& choices);

  Brancher& brancher_;
  const Chain& chain_;
  ChainIncumbent& incumbent_;
  Reservation reservation_;
  double best_value_ = -kInfinity;
  LinkChoices best_choices_;
  LinkChoices weighted_choices_;  // Those that `weights_of_rest_` is for.
  std::vector<std::vector<double>> weights_of_rest_;
};

}  // namespace unitselect
