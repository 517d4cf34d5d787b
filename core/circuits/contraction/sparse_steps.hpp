// Lists, for each step of a contraction, only the multiplications that can affect the total.
//
// Tables with many states are mostly zeros, and so is a monotone coupling: two copies of a variable with k
// states have at most 2k - 1 joint states. So each table keeps only its nonzero entries, and a step is a hash
// join of its operands on their shared variables. A step that depends on no indicator is folded: it is
// computed here, once. Any other step records its products, for later passes to replay. A last pass from the
// root down prunes the entries that no product reads.
//
// The time is about linear in the number of products before pruning.
#pragma once

#include <cstdint>

#include "circuits/contraction/contraction.hpp"

namespace unitselect {

// One multiplication of a step, as three entries: result[p[0]] += first[p[1]] * second[p[2]].
using ProductEntries = std::array<uint32_t, 3>;

// The sparse form of one node of a contraction.
struct SparseNode {
  size_t size = 0;  // The number of entries.
  // Only for a step that depends on an indicator.
  std::vector<ProductEntries> products;
  // Only for a node that depends on none: each entry, and what it would be if every input were replaced by
  // its absolute value.
  std::vector<double> values;
  std::vector<double> magnitudes;
};

// Returns a table for each node of the plan. Returns none at all if the steps need more than `max_products`,
// or if those that depend on indicators have more than `max_entries`.
std::vector<SparseNode> sparse_steps(const Network& network, const Contraction& plan, double max_products,
                                     double max_entries, Control& control);

}  // namespace unitselect
