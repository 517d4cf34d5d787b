// Putting nodes into panels, and reading their children out. See brancher.hpp.
#include "units/chain/brancher.hpp"

#include "units/chain/incumbent.hpp"
#include "units/chain/tuning.hpp"

namespace unitselect {
namespace {

// Fills in a node's bound and mean. Scale cancels in every value, so it also rescales weights that have
// drifted far from 1.
void summarise_node(ChainNode& node, const std::vector<double>& weights_of_rest) {
  double weight = 0;
  double weighted_payoff = 0;
  double heaviest = 0;
  double bound = -kInfinity;
  for (const ChainEntry& entry : node.entries) {
    bound = std::max(bound, entry.mean_payoff());
    heaviest = std::max(heaviest, entry.weight);
    weight += entry.weight * weights_of_rest[entry.index];
    weighted_payoff += entry.weighted_payoff * weights_of_rest[entry.index];
  }
  node.bound = bound;
  node.mean = weight > 0 ? weighted_payoff / weight : bound;
  const bool has_drifted =
      heaviest < 1 / tuning::chain::kMaxWeightDrift || heaviest > tuning::chain::kMaxWeightDrift;
  if (has_drifted) normalise_by_max(node.entries);
  spend(tuning::cost::kScalarEntry * double(node.entries.size()));
}

template <class Visit>
void for_each_lane(LaneSet lanes, Visit visit) {
  for (; lanes; lanes &= lanes - 1) visit(size_t(std::countr_zero(lanes)));
}

}  // namespace

size_t Brancher::last_of_stage(size_t link) const {
  auto has_one_choice = [&](size_t index) {
    return index < chain_.links.size() && chain_.links[index].choices.size() == 1;
  };
  while (has_one_choice(link) && has_one_choice(link + 1)) ++link;
  return link;
}

// Guesses how many times more entries than its parent a vector may come to have within a stage.
double Brancher::growth_in_stage(size_t first_link) const {
  const double incoming_size = double(chain_.links[first_link].sources.size());
  const size_t last_link = last_of_stage(first_link);
  double growth = 1;
  for (size_t index = first_link; index <= last_link; ++index) {
    const ChainLink& link = chain_.links[index];
    growth = std::max(growth, double(link.outgoing_size) / double(link.choices.size()) / incoming_size);
  }
  return growth;
}

std::vector<ChainNode> Brancher::children_of(std::span<ChainNode> parents, const Branching& branching) {
  // Nodes that start with the same entry tend to have the same others, and so make a compact panel.
  std::vector<ChainNode*> sorted;
  for (ChainNode& parent : parents) sorted.push_back(&parent);
  std::ranges::stable_sort(sorted, {}, [](const ChainNode* node) { return node->entries[0].index; });
  const double growth = growth_in_stage(parents[0].choices.size());
  Children children{{}, Reservation(Workspace::current()->control)};
  for (size_t first = 0; first < sorted.size();) {
    const bool fits = growth * double(sorted[first]->entries.size()) <= tuning::chain::kMaxPanelEntries;
    const size_t count = fits ? std::min(kPanelLanes, sorted.size() - first) : 1;
    add_children(std::span(sorted).subspan(first, count), branching, children);
    first += count;
  }
  check_double_range();
  return std::move(children.nodes);
}

void Brancher::add_children(std::span<ChainNode* const> parents, const Branching& branching,
                            Children& children) {
  const size_t first_link = parents[0]->choices.size();
  const size_t last_link = last_of_stage(first_link);
  Panel* incoming = &buffers_.incoming;
  Panel* product = &buffers_.product;
  RowBuckets& rows = buffers_.rows;
  std::vector<const SparseVector*> vectors;
  for (const ChainNode* parent : parents) vectors.push_back(&parent->entries);
  incoming->load(vectors, chain_.links[first_link].sources.size());

  LaneSet live = incoming->lanes_above(branching.value_to_beat);
  if (branching.parent_cuts) live = branching.parent_cuts->unpruned(*incoming, live);
  for (size_t lane = 0; lane < parents.size(); ++lane) {
    if (!(live >> lane & 1)) parents[lane]->entries.clear();
  }
  // Returns the lanes of the product that may still win.
  auto pass_link = [&](size_t link, size_t choice) {
    product->multiply(*incoming, rows, chain_.links[link], choice);
    product->mask(chain_.weights_of_rest[link]);
    return live & product->lanes_above(branching.value_to_beat);
  };
  for (size_t link = first_link; link < last_link && live; ++link) {
    rows.sort(incoming->indices(), chain_.links[link]);
    live = pass_link(link, /*choice=*/0);
    std::swap(incoming, product);
  }
  if (!live) return;

  auto add_child = [&](size_t lane, uint32_t choice, SparseVector entries) {
    ChainNode child{std::move(entries), LinkChoices(last_link + 1)};
    std::ranges::copy(parents[lane]->choices, child.choices.begin());
    child.choices.back() = choice;
    child.stands_for = parents[lane]->stands_for;
    summarise_node(child, branching.weights_of_rest);
    children.bytes += sizeof(ChainEntry) * child.entries.size();
    children.reservation.grow_to(int64_t(children.bytes));
    children.nodes.push_back(std::move(child));
  };
  rows.sort(incoming->indices(), chain_.links[last_link]);
  if (last_link + 1 == chain_.links.size()) {
    // Only the best ending of each parent matters.
    product->multiply(*incoming, rows, chain_.all_endings, /*choice=*/0);
    for_each_lane(live & product->lanes_above(branching.value_to_beat), [&](size_t lane) {
      const ChainEntry best = std::ranges::max(product->unload(lane), {}, &ChainEntry::mean_payoff);
      add_child(lane, best.index, {{0, best.weight, best.weighted_payoff}});
    });
    return;
  }
  for (uint32_t choice = 0; choice < chain_.links[last_link].choices.size(); ++choice) {
    LaneSet lanes = pass_link(last_link, choice);
    if (branching.child_cuts) lanes = branching.child_cuts->unpruned(*product, lanes);
    for_each_lane(lanes, [&](size_t lane) { add_child(lane, choice, product->unload(lane)); });
  }
}

}  // namespace unitselect
