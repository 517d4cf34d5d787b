// The joint states that copies of a variable can have under the monotone coupling, with their probabilities.
//
// Each row of the variable's table cuts [0, 1] into an interval for each state, and all copies read one
// uniform draw. So the cuts of the rows that the copies read divide [0, 1] into overlaps, each of which is
// one joint state. With k states and n copies there are at most n × k overlaps, where a table would have k^n
// entries. They are found by merging the rows' cuts, in time linear in their number.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace unitselect {

// The fields of CutPoints in _worlds/cut_points.py.
struct CutTable {
  std::span<const int64_t> ranks;  // For each row, the rank of the cut before each state and after the last.
  size_t cardinality;
  // For each rank, its cut as the sum of two doubles.
  std::span<const double> rounded;
  std::span<const double> residuals;
};

// A sparse matrix with a row for each case, and a column for each joint state of the copies.
struct Overlaps {
  std::vector<int64_t> starts{0};  // Of each case's overlaps, and then their end.
  std::vector<int64_t> joint_states;
  std::vector<double> widths;
  // Three numbers for each overlap whose width two doubles may not resolve: its position, and its two ranks.
  std::vector<int64_t> narrow;
};

// `rows_read` has, for each case in turn, the row that each copy reads. An overlap is narrow if its width is
// below `narrow_fraction` of its upper end. Throws std::invalid_argument if the input is not well formed.
Overlaps find_overlaps(const CutTable& cuts, std::span<const int64_t> rows_read, size_t copy_count,
                       double narrow_fraction);

}  // namespace unitselect
