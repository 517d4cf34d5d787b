// The dive and the coordinate ascent of heuristics.hpp.
#include "units/chain/heuristics.hpp"

#include <algorithm>

#include "units/chain/tuning.hpp"

namespace unitselect {

ChainHeuristics::ChainHeuristics(Brancher& brancher, ChainIncumbent& incumbent)
    : brancher_(brancher),
      chain_(brancher.chain()),
      incumbent_(incumbent),
      reservation_(Workspace::current()->control),
      weights_of_rest_(chain_.links.size()) {
  size_t entries = 0;
  for (const ChainLink& link : chain_.links) entries += link.outgoing_size;
  reservation_.grow_to(int64_t(sizeof(double) * entries));
}

void ChainHeuristics::dive() {
  if (const std::optional<ChainNode> unit = follow_best_means(chain_.weights_of_rest)) {
    incumbent_.offer(unit->bound, chain_, unit->choices);
    coordinate_ascent(unit->choices);
  }
}

// The forward pass. Returns nothing at a dead end.
std::optional<ChainNode> ChainHeuristics::follow_best_means(const std::vector<std::vector<double>>& weights) {
  ChainNode node = brancher_.root();
  while (node.choices.size() < chain_.links.size()) {
    const size_t last_link = brancher_.last_of_stage(node.choices.size());
    std::vector<ChainNode> children =
        brancher_.children_of({&node, 1}, {incumbent_.below_every_unit(), weights[last_link]});
    if (children.empty()) return std::nullopt;
    node = std::move(*std::ranges::max_element(children, {}, &ChainNode::mean));
  }
  return node;
}

void ChainHeuristics::coordinate_ascent(const LinkChoices& first_choices) {
  LinkChoices choices = best_choices_;
  choices.resize(chain_.links.size());
  std::ranges::copy(first_choices, choices.begin());
  double value = -kInfinity;
  while (true) {
    compute_weights_of_rest(choices);
    std::optional<ChainNode> unit = follow_best_means(weights_of_rest_);
    if (!unit || unit->bound <= value) break;
    value = unit->bound;
    incumbent_.offer(value, chain_, unit->choices);
    if (value > best_value_) {
      best_value_ = value;
      best_choices_ = unit->choices;
    }
    if (unit->choices == choices) break;
    choices = std::move(unit->choices);
  }
  if (has_unit()) compute_weights_of_rest(best_choices_);
}

// The backward pass. A little of the chain's own weights is mixed in, so that a node which is impossible
// under these choices still has a mean.
void ChainHeuristics::compute_weights_of_rest(const LinkChoices& choices) {
  if (choices == weighted_choices_) return;
  weighted_choices_ = choices;
  std::vector<double> weights = chain_.weights_of_rest.back();
  for (size_t link = chain_.links.size(); link-- > 0;) {
    std::vector<double>& mixed = weights_of_rest_[link];
    mixed = std::move(weights);
    weights = chain_.links[link].pull_back(mixed, choices[link]);
    for (size_t entry = 0; entry < mixed.size(); ++entry)
      mixed[entry] += tuning::chain::kPopulationMixture * chain_.weights_of_rest[link][entry];
  }
}

}  // namespace unitselect
