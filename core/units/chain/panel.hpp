// A panel: several sparse vectors side by side, so that one pass over a link multiplies them all.
//
// A product of one sparse vector spends its time on finding entries, and hardly any on arithmetic. The nodes
// at one level of a search have much the same entries. So a panel has each entry that any of its vectors has,
// with a *lane* for each vector, and the processor works on all lanes at once. The loops of this file are
// where the chain search spends most of its time.
#pragma once

#include <array>

#include "common/control.hpp"
#include "units/chain/link.hpp"
#include "units/chain/tuning.hpp"

namespace unitselect {

constexpr size_t kPanelLanes = tuning::chain::kPanelLanes;

// A bit for each lane.
using LaneSet = uint32_t;

// One entry of a dominance cut (see dominance_cuts.hpp), with the reciprocal of its surplus there.
struct CutEntry {
  uint32_t index;
  double reciprocal;
};

struct Cut {
  // Most tests end within a few entries. A copy of those is kept here, where it is quick to reach.
  std::array<CutEntry, tuning::chain::kCutEntriesAtOnce> first;
  size_t first_count = 0;
  std::vector<CutEntry> entries;
  double credit = 0;  // The work that may still be spent on testing it.
};

// A panel's entries, sorted by the rows of a link that they read. That lets each choice skip its empty rows.
class RowBuckets {
 public:
  struct Member {
    uint32_t position;  // In the panel.
    uint32_t first_outgoing;
  };
  struct Bucket {
    uint32_t row;
    uint32_t end;  // In `members`, where the next bucket begins.
  };

  void sort(std::span<const uint32_t> indices, const ChainLink& link);

  std::vector<Bucket> buckets;
  std::vector<Member> members;

 private:
  std::vector<uint32_t> counts_;  // For each row. All are zero between calls.
};

class Panel {
 public:
  explicit Panel(Control& control) : reservation_(control) {}

  // Fills the first lanes with at most kPanelLanes vectors, whose indices are below `index_limit`.
  void load(std::span<const SparseVector* const> vectors, size_t index_limit);
  // Becomes the product of another panel and a choice's matrix. `rows` must have been sorted for those.
  void multiply(const Panel& incoming, const RowBuckets& rows, const ChainLink& link, size_t choice);
  // Zeroes the entries whose weight in `weights_of_rest` is zero.
  void mask(const std::vector<double>& weights_of_rest);
  // Returns the lanes in which some entry's mean payoff is above `value`.
  LaneSet lanes_above(double value);
  // Goes backwards through the cuts before `place`, to the first that prunes any of the `candidates`, and
  // returns those. Surpluses are taken over the value of the last `lanes_above`. Each cut pays for its test.
  LaneSet find_cut(std::span<Cut> cuts, size_t& place, LaneSet candidates) const;
  // Returns the entries of one lane that are not zero.
  SparseVector unload(size_t lane) const;

  std::span<const uint32_t> indices() const { return {indices_.data() + 1, size_}; }

 private:
  // The loops, for panels of one lane or of all.
  template <size_t kLanes>
  friend struct PanelLoops;

  struct alignas(64) CacheLine {
    double numbers[8];
  };

  void clear(size_t lanes, size_t index_limit);
  void make_room(size_t new_entries);
  void reserve_memory(size_t line_count, size_t index_count);
  // An entry's weight in each lane, followed by its weighted payoff in each.
  double* entry(size_t position) { return reinterpret_cast<double*>(lines_.data()) + 2 * lanes_ * position; }
  const double* entry(size_t position) const {
    return reinterpret_cast<const double*>(lines_.data()) + 2 * lanes_ * position;
  }

  // The entries are at the positions from 1 to `size_`. All other positions hold zeros, and position 0 stands
  // for every index that the panel lacks.
  size_t lanes_ = 1;
  size_t size_ = 0;
  size_t capacity_ = 0;
  std::vector<CacheLine> lines_;
  std::vector<uint32_t> indices_;    // For each position.
  std::vector<uint32_t> positions_;  // For each index.
  double value_ = 0;
  std::array<double, kPanelLanes> counts_above_{};  // For each lane, its entries that are above `value_`.
  Reservation reservation_;
};

// What one thread needs to multiply panels. It keeps them from one chain to the next.
struct PanelBuffers {
  explicit PanelBuffers(Control& control) : incoming(control), product(control) {}

  Panel incoming;
  Panel product;
  RowBuckets rows;
};

}  // namespace unitselect
