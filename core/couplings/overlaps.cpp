// Merging the cuts of the rows that each case reads. See overlaps.hpp.
#include "couplings/overlaps.hpp"

#include <algorithm>
#include <cmath>

#include "common/invariant.hpp"

namespace unitselect {
namespace {

// The intervals of each row that are not empty. Most are, in the tables of large networks.
class RowIntervals {
 public:
  struct Interval {
    int64_t state;
    int64_t upper_rank;
  };

  explicit RowIntervals(const CutTable& cuts) : last_rank(int64_t(cuts.rounded.size()) - 1) {
    const size_t stride = cuts.cardinality + 1;
    require(last_rank > 0 && cuts.residuals.size() == cuts.rounded.size(), "the cuts are malformed");
    for (size_t start = 0; start + stride <= cuts.ranks.size(); start += stride) {
      const std::span ranks = cuts.ranks.subspan(start, stride);
      require(ranks.front() == 0 && ranks.back() == last_rank && std::ranges::is_sorted(ranks),
              "a row's cuts do not rise from 0 to 1");
      starts_.push_back(intervals_.size());
      for (size_t state = 0; state < cuts.cardinality; ++state) {
        if (ranks[state + 1] > ranks[state]) intervals_.push_back({int64_t(state), ranks[state + 1]});
      }
    }
  }

  const Interval* first_of(int64_t row) const {
    require(size_t(row) < starts_.size(), "no such row");
    return &intervals_[starts_[row]];
  }

  const int64_t last_rank;

 private:
  std::vector<size_t> starts_;
  std::vector<Interval> intervals_;
};

}  // namespace

Overlaps find_overlaps(const CutTable& cuts, std::span<const int64_t> rows_read, size_t copy_count,
                       double narrow_fraction) {
  require(copy_count > 0 && std::pow(double(cuts.cardinality), double(copy_count)) < 0x1p62,
          "the copies have too many joint states");
  const RowIntervals intervals(cuts);
  Overlaps overlaps;
  std::vector<const RowIntervals::Interval*> current(copy_count);
  for (size_t start = 0; start + copy_count <= rows_read.size(); start += copy_count) {
    for (size_t copy = 0; copy < copy_count; ++copy)
      current[copy] = intervals.first_of(rows_read[start + copy]);
    for (int64_t low = 0; low < intervals.last_rank;) {
      int64_t high = intervals.last_rank;
      int64_t joint_state = 0;
      for (const auto* interval : current) {
        high = std::min(high, interval->upper_rank);
        joint_state = joint_state * int64_t(cuts.cardinality) + interval->state;
      }
      const double width =
          (cuts.rounded[high] - cuts.rounded[low]) + (cuts.residuals[high] - cuts.residuals[low]);
      if (width < narrow_fraction * cuts.rounded[high])
        overlaps.narrow.insert(overlaps.narrow.end(), {int64_t(overlaps.widths.size()), low, high});
      overlaps.joint_states.push_back(joint_state);
      overlaps.widths.push_back(width);
      for (auto& interval : current) interval += interval->upper_rank == high;
      low = high;
    }
    overlaps.starts.push_back(int64_t(overlaps.widths.size()));
  }
  return overlaps;
}

}  // namespace unitselect
