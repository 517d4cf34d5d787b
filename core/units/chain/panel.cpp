// The loops over the entries of a panel. See panel.hpp.
#include "units/chain/panel.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>

#include "common/platform.hpp"
#include "units/chain/tuning.hpp"
#include "units/tables/workspace.hpp"

namespace unitselect {

// How far a product has got through its RowBuckets.
struct RowPlace {
  size_t bucket = 0;
  uint32_t member = 0;
};

// GCC vectorises a loop over the lanes only if it has not unrolled it first, hence the pragmas.
template <size_t kLanes>
struct PanelLoops {
  static constexpr size_t kNumbers = 2 * kLanes;
  static constexpr double kProductCost =
      kLanes > 1 ? tuning::cost::kPanelProduct : tuning::cost::kScalarProduct;
  static constexpr double kEntryCost = kLanes > 1 ? tuning::cost::kPanelEntry : tuning::cost::kScalarEntry;

  // Adds a multiple of an entry to each outgoing entry that a row reaches. The panel must have room for them.
  static UNITSELECT_INLINE void add_row(Panel& panel, const double* source, uint32_t first_outgoing,
                                        std::span<const ChainLink::Term> terms) {
    double numbers[kNumbers];
    std::memcpy(numbers, source, sizeof(numbers));
    double* const entries = panel.entry(0);
    uint32_t* const positions = panel.positions_.data();
    uint32_t* const indices = panel.indices_.data();
    uint32_t next = uint32_t(panel.size_) + 1;
    for (const auto [column, weight] : terms) {
      // Whether an entry is new cannot be predicted, so this is written with no branch.
      const uint32_t index = first_outgoing + column;
      const uint32_t is_new = positions[index] == 0;
      const uint32_t position = positions[index] | (next & -is_new);
      positions[index] = position;
      indices[next] = index;
      next += is_new;
      double* target = entries + kNumbers * position;
#pragma GCC unroll 1
      for (size_t lane = 0; lane < kLanes; ++lane) {
        target[lane] += weight * numbers[lane];
        target[kLanes + lane] += weight * numbers[kLanes + lane];
      }
    }
    panel.size_ = next - 1;
  }

  // Goes on from `place`, until it ends, needs more room or should check the limits. Returns the work done.
  static UNITSELECT_INLINE double multiply(Panel& panel, const Panel& incoming, const RowBuckets& rows,
                                           const ChainLink& link, size_t choice, RowPlace& place) {
    size_t products = 0;
    uint32_t member = place.member;
    for (size_t bucket = place.bucket; bucket < rows.buckets.size(); ++bucket) {
      const auto [row, end] = rows.buckets[bucket];
      const std::span terms = link.row(choice, row);
      for (member = terms.empty() ? end : member; member < end; ++member) {
        const bool is_full = panel.size_ + terms.size() + 1 >= panel.capacity_;
        if (is_full || products >= tuning::chain::kProductsBetweenChecks) {
          place = {bucket, member};
          return kProductCost * double(products);
        }
        const auto [position, first_outgoing] = rows.members[member];
        add_row(panel, incoming.entry(0) + kNumbers * position, first_outgoing, terms);
        products += terms.size() + 1;
      }
    }
    place.bucket = rows.buckets.size();
    return kProductCost * double(products + rows.buckets.size()) + kEntryCost * double(panel.size_);
  }

  static UNITSELECT_INLINE void count_above(Panel& panel) {
    const double value = panel.value_;
    double counts[kLanes] = {};
    for (size_t position = 1; position <= panel.size_; ++position) {
      const double* numbers = panel.entry(0) + kNumbers * position;
#pragma GCC unroll 1
      for (size_t lane = 0; lane < kLanes; ++lane)
        counts[lane] += numbers[kLanes + lane] > value * numbers[lane] ? 1.0 : 0.0;
    }
    panel.counts_above_ = {};
    std::copy_n(counts, kLanes, panel.counts_above_.begin());
  }

  // Each positive entry of the cut puts a floor under the multiple, and each negative one a ceiling on it.
  // Those cross within a few entries for most cuts.
  static UNITSELECT_INLINE LaneSet lanes_below(const Panel& panel, const Cut& cut, LaneSet candidates,
                                               size_t& entries_read) {
    const double value = panel.value_;
    double floors[kLanes] = {};
    double ceilings[kLanes];
    double covered[kLanes] = {};
#pragma GCC unroll 1
    for (size_t lane = 0; lane < kLanes; ++lane) ceilings[lane] = candidates & kBits[lane] ? kInfinity : -1;
    // Each run of entries is as long as all those before it.
    std::span<const CutEntry> entries(cut.first.data(), cut.first_count);
    while (!entries.empty()) {
      for (const auto [index, reciprocal] : entries) {
        const double* numbers = panel.entry(0) + kNumbers * panel.positions_[index];
        if (reciprocal > 0) {
#pragma GCC unroll 1
          for (size_t lane = 0; lane < kLanes; ++lane) {
            const double multiple = (numbers[kLanes + lane] - value * numbers[lane]) * reciprocal;
            floors[lane] = multiple > floors[lane] ? multiple : floors[lane];
            covered[lane] += multiple > 0 ? 1.0 : 0.0;
          }
        } else {
#pragma GCC unroll 1
          for (size_t lane = 0; lane < kLanes; ++lane) {
            const double multiple = (numbers[kLanes + lane] - value * numbers[lane]) * reciprocal;
            ceilings[lane] = multiple < ceilings[lane] ? multiple : ceilings[lane];
          }
        }
      }
      entries_read += entries.size();
      uint64_t uncrossed = 0;
#pragma GCC unroll 1
      for (size_t lane = 0; lane < kLanes; ++lane)
        uncrossed |=
            floors[lane] <= ceilings[lane] * (1 + tuning::chain::kCancellationError) ? kBits[lane] : 0;
      candidates = LaneSet(uncrossed);
      if (!candidates) return 0;
      entries = std::span(cut.entries)
                    .subspan(entries_read, std::min(entries_read, cut.entries.size() - entries_read));
    }
    // No multiple covers a positive entry that the cut lacks.
    for (size_t lane = 0; lane < kLanes; ++lane) {
      if (covered[lane] < panel.counts_above_[lane]) candidates &= ~LaneSet(kBits[lane]);
    }
    return candidates;
  }

  static UNITSELECT_INLINE LaneSet find_cut(const Panel& panel, std::span<Cut> cuts, size_t& place,
                                            LaneSet candidates, double& work) {
    LaneSet pruned = 0;
    while (place > 0 && !pruned) {
      Cut& cut = cuts[--place];
      if (cut.credit < 0) continue;
      size_t entries_read = 0;
      pruned = lanes_below(panel, cut, candidates, entries_read);
      const double cost = kProductCost * double(entries_read) +
                          (entries_read > cut.first_count ? tuning::cost::kLongCutTest : 0);
      cut.credit -= cost;
      work += cost;
    }
    return pruned;
  }

  static constexpr uint64_t kBits[] = {1, 2, 4, 8, 16, 32, 64, 128};
  static_assert(std::size(kBits) >= kLanes);
};

namespace {

UNITSELECT_WIDE_VECTORS double multiply_all_lanes(Panel& panel, const Panel& incoming, const RowBuckets& rows,
                                                  const ChainLink& link, size_t choice,
                                                  RowPlace& place) noexcept {
  return PanelLoops<kPanelLanes>::multiply(panel, incoming, rows, link, choice, place);
}

UNITSELECT_WIDE_VECTORS void count_above_in_all_lanes(Panel& panel) noexcept {
  PanelLoops<kPanelLanes>::count_above(panel);
}

UNITSELECT_WIDE_VECTORS LaneSet find_cut_in_all_lanes(const Panel& panel, std::span<Cut> cuts, size_t& place,
                                                      LaneSet candidates, double& work) noexcept {
  return PanelLoops<kPanelLanes>::find_cut(panel, cuts, place, candidates, work);
}

}  // namespace

void RowBuckets::sort(std::span<const uint32_t> indices, const ChainLink& link) {
  if (counts_.size() < link.row_count) counts_.resize(link.row_count);
  buckets.clear();
  for (const uint32_t index : indices) {
    const uint32_t row = link.sources[index].row;
    if (row != kUnnumbered && counts_[row]++ == 0) buckets.push_back({row, 0});
  }
  // Each count becomes the place of its bucket's next member.
  uint32_t total = 0;
  for (Bucket& bucket : buckets) {
    bucket.end = total + std::exchange(counts_[bucket.row], total);
    total = bucket.end;
  }
  if (members.size() < total) members.resize(total);
  for (uint32_t position = 1; position <= indices.size(); ++position) {
    const auto [row, first_outgoing] = link.sources[indices[position - 1]];
    if (row != kUnnumbered) members[counts_[row]++] = {position, first_outgoing};
  }
  for (const Bucket& bucket : buckets) counts_[bucket.row] = 0;
  spend(tuning::cost::kScalarEntry * double(indices.size()));
}

void Panel::clear(size_t lanes, size_t index_limit) {
  for (const uint32_t index : indices()) positions_[index] = 0;
  if (size_ > 0) std::fill(entry(1), entry(size_ + 1), 0.0);
  size_ = 0;
  lanes_ = lanes;
  if (positions_.size() < index_limit) {
    reserve_memory(lines_.size(), indices_.size() + index_limit);
    positions_.resize(index_limit);
  }
  make_room(0);
}

// A vector that grows is held twice for a moment.
void Panel::reserve_memory(size_t line_count, size_t index_count) {
  reservation_.grow_to(int64_t(2 * line_count * sizeof(CacheLine) + index_count * sizeof(uint32_t)));
}

void Panel::make_room(size_t new_entries) {
  const size_t entry_bytes = 2 * lanes_ * sizeof(double);
  // One position comes before the entries, and `add_row` writes an index to one after them.
  const size_t needed = size_ + new_entries + 2;
  const size_t needed_lines = needed * entry_bytes / sizeof(CacheLine) + 1;
  if (needed > indices_.size() || needed_lines > lines_.size()) {
    // Memory is slow at its first use, so only a little more than is needed is filled.
    const size_t index_count = std::max(indices_.size(), needed + needed / 8);
    const size_t line_count = std::max(lines_.size(), needed_lines + needed_lines / 8);
    reserve_memory(line_count, index_count + positions_.size());
    indices_.resize(index_count);
    lines_.resize(line_count);
  }
  capacity_ = std::min(indices_.size(), lines_.size() * sizeof(CacheLine) / entry_bytes);
}

void Panel::load(std::span<const SparseVector* const> vectors, size_t index_limit) {
  clear(vectors.size() > 1 ? kPanelLanes : 1, index_limit);
  for (size_t lane = 0; lane < vectors.size(); ++lane) {
    make_room(vectors[lane]->size());
    for (const auto& [index, weight, weighted_payoff] : *vectors[lane]) {
      if (positions_[index] == 0) {
        positions_[index] = uint32_t(++size_);
        indices_[size_] = index;
      }
      double* numbers = entry(positions_[index]);
      numbers[lane] = weight;
      numbers[lanes_ + lane] = weighted_payoff;
    }
    spend(tuning::cost::kScalarEntry * double(vectors[lane]->size()));
  }
}

void Panel::multiply(const Panel& incoming, const RowBuckets& rows, const ChainLink& link, size_t choice) {
  clear(incoming.lanes_, link.outgoing_size);
  spend(tuning::cost::kPanelSetup);
  RowPlace place;
  while (true) {
    spend(lanes_ > 1 ? multiply_all_lanes(*this, incoming, rows, link, choice, place)
                     : PanelLoops<1>::multiply(*this, incoming, rows, link, choice, place));
    if (place.bucket == rows.buckets.size()) return;
    make_room(link.row(choice, rows.buckets[place.bucket].row).size());
  }
}

void Panel::mask(const std::vector<double>& weights_of_rest) {
  for (size_t position = 1; position <= size_; ++position) {
    if (weights_of_rest[indices_[position]] == 0) std::fill(entry(position), entry(position + 1), 0.0);
  }
}

LaneSet Panel::lanes_above(double value) {
  // Without this allowance, rounding would keep a vector from being below a multiple of itself.
  value_ = value + 2 * tuning::chain::kCancellationError * std::abs(value);
  if (lanes_ > 1) {
    count_above_in_all_lanes(*this);
  } else {
    PanelLoops<1>::count_above(*this);
  }
  LaneSet lanes = 0;
  for (size_t lane = 0; lane < lanes_; ++lane) lanes |= LaneSet{counts_above_[lane] > 0} << lane;
  return lanes;
}

LaneSet Panel::find_cut(std::span<Cut> cuts, size_t& place, LaneSet candidates) const {
  double work = 0;
  const LaneSet pruned = lanes_ > 1 ? find_cut_in_all_lanes(*this, cuts, place, candidates, work)
                                    : PanelLoops<1>::find_cut(*this, cuts, place, candidates, work);
  spend(work);
  return pruned;
}

SparseVector Panel::unload(size_t lane) const {
  size_t count = 0;
  for (size_t position = 1; position <= size_; ++position) count += entry(position)[lane] > 0 ? 1 : 0;
  // Every entry is written, and the next overwrites one that is zero.
  SparseVector vector(count + 1);
  ChainEntry* next = vector.data();
  for (size_t position = 1; position <= size_; ++position) {
    const double* numbers = entry(position);
    *next = {indices_[position], numbers[lane], numbers[lanes_ + lane]};
    next += numbers[lane] > 0 ? 1 : 0;
  }
  vector.pop_back();
  spend(tuning::cost::kScalarEntry * double(size_) + tuning::cost::kPanelSetup);
  return vector;
}

}  // namespace unitselect
