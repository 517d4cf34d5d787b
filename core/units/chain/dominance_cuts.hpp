// Dominance cuts: what the finished nodes at one link of a chain prove about the others there.
//
// With v for the value to beat, an entry's *surplus* is weighted_payoff - v × weight. Later choices give each
// entry a weight r >= 0, and the unit beats v exactly if Σ r × surplus > 0. A node is finished once no later
// choices do that for its surpluses c. Then none do it for a node whose surpluses s have
//
//   s <= m × c in every entry, for some m >= 0,
//
// so that node is pruned. This covers nodes that differ only in scale, and those with only weaker evidence. A
// cut stays valid as v rises.
#pragma once

#include <algorithm>

#include "common/bits.hpp"
#include "common/random.hpp"
#include "units/chain/panel.hpp"
#include "units/chain/tuning.hpp"
#include "units/tables/workspace.hpp"

namespace unitselect {

// Guesses the base-2 logarithm of the most nodes that cuts leave at a link. That is a power of the entries in
// a node, for each context: a joint state of the unit variables that have been chosen and are still needed.
inline double doublings_that_cuts_leave(double link_entries, double node_entries, double exponent) {
  const double contexts = link_entries / node_entries;
  return rough_log2(tuning::chain::kNodesPerContext * contexts) + exponent * rough_log2(node_entries);
}

// The cuts of one link.
//
// Testing a cut takes time, so each must pay its way. It starts with a small credit, is charged for every
// test, and earns a part of the work that it spares. It is dropped when its credit runs out.
class DominanceCuts {
 public:
  // Returns those of a panel's `lanes` that no cut prunes. They must have come from its `lanes_above`.
  LaneSet unpruned(const Panel& panel, LaneSet lanes) {
    // The newest cuts are the likeliest to resemble the nodes, and those that prune move towards them.
    for (size_t place = cuts_.size(); place > 0 && lanes;) {
      const LaneSet pruned = panel.find_cut(cuts_, place, lanes);
      if (!pruned) break;
      lanes &= ~pruned;
      cuts_[place].credit += tuning::chain::kCutRewardFraction * work_per_node_ * std::popcount(pruned);
      std::swap(cuts_[place], cuts_[(place + cuts_.size()) / 2]);
    }
    return lanes;
  }

  // Adds the cuts of some finished nodes, as far as `max_bytes` allow. `work_per_node` is the mean work below
  // a node at this link.
  void add(std::span<const SparseVector* const> nodes, double value_to_beat, double work_per_node,
           double max_bytes) {
    work_per_node_ = work_per_node;
    std::erase_if(cuts_, [&](const Cut& cut) {
      if (cut.credit >= 0 && bytes_ <= max_bytes) return false;
      bytes_ -= bytes_of(cut);
      return true;
    });
    for (const SparseVector* node : nodes) {
      savings_ += tuning::chain::kCutCreditFraction * work_per_node;
      const double cost = tuning::cost::kCutSetupPerEntry * double(node->size());
      // At least half of the credit must be left for tests.
      if (savings_ < 2 * cost) continue;
      cuts_.push_back(make_cut(*node, value_to_beat));
      cuts_.back().credit = std::exchange(savings_, 0) - cost;
      bytes_ += bytes_of(cuts_.back());
      spend(cost);
    }
  }

  double bytes() const { return bytes_; }

 private:
  static double bytes_of(const Cut& cut) {
    return double(sizeof(Cut) + sizeof(CutEntry) * cut.entries.size());
  }

  Cut make_cut(const SparseVector& node, double value_to_beat) {
    Cut cut;
    cut.entries.reserve(node.size());
    for (const auto& [index, weight, weighted_payoff] : node) {
      const double surplus = weighted_payoff - value_to_beat * weight;
      if (surplus != 0) cut.entries.push_back({index, 1 / surplus});
    }
    interleave(cut.entries);
    cut.first_count = std::min(cut.first.size(), cut.entries.size());
    std::copy_n(cut.entries.begin(), cut.first_count, cut.first.begin());
    return cut;
  }

  // A test fails soonest if it meets both signs, and entries that are far apart. So the first few entries are
  // drawn at random, with signs that alternate.
  void interleave(std::vector<CutEntry>& cut) {
    const size_t shuffled = std::min(cut.size(), tuning::chain::kShuffledCutEntries);
    for (size_t place = 0; place < shuffled; ++place) {
      auto has_next_sign = [&](const CutEntry& entry) { return (entry.reciprocal > 0) == (place % 2 == 0); };
      const auto first = cut.begin() + ptrdiff_t(place);
      auto drawn = std::find_if(first + random_.below(cut.size() - place), cut.end(), has_next_sign);
      if (drawn == cut.end()) drawn = std::find_if(first, cut.end(), has_next_sign);
      if (drawn == cut.end()) return;
      std::iter_swap(first, drawn);
    }
  }

  std::vector<Cut> cuts_;  // The newest last.
  double bytes_ = 0;
  double work_per_node_ = 0;
  double savings_ = 0;  // The credit for the next cut.
  Random random_;
};

}  // namespace unitselect
