// A link: the sparse linear map that multiplies a table by a piece of the network, and sums some variables
// out.
//
// The products of a link are never listed, since there can be hundreds for each entry. Instead the piece is
// stored as a sparse matrix, as in the matrix product of Gustavson (1978):
//
//   outgoing[source.first_outgoing + term.column] += incoming[entry] × term.weight
//
// Here `source` belongs to the incoming entry, and `term` runs over the row that the source names. A row is a
// joint state of the variables that the table and the piece share, and a column is one of the variables that
// the piece brings in. So building a link takes time linear in its entries, plus one pass over its products.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "circuits/contraction/contraction.hpp"
#include "circuits/contraction/key_numbering.hpp"

namespace unitselect {

// One entry of a sparse vector. The mean payoff there is `weighted_payoff / weight`.
struct ChainEntry {
  uint32_t index;
  double weight;
  double weighted_payoff;

  double mean_payoff() const { return weighted_payoff / weight; }
};

using SparseVector = std::vector<ChainEntry>;

// Scales a vector that is not empty to a largest weight of 1.
void normalise_by_max(SparseVector& vector);

inline double joint_states(const Variables& variables, const std::vector<int>& cards) {
  double count = 1;
  for (int variable : variables) count *= cards[variable];
  return count;
}

// What the indices of some sparse vectors stand for.
struct SparseScope {
  // The key of an index that no vector has.
  static constexpr EntryKey kUnused = UINT64_MAX;

  Variables variables;         // The last changes fastest in a key.
  std::vector<EntryKey> keys;  // For each index.
};

// States for some unit variables, as (the variable's position in the network's list of them, its state).
using PartialUnit = std::vector<std::pair<int, int>>;

// Some tables of the network, multiplied together. It has a vector for each of a few choices of states for
// the unit variables that belong to it.
struct ChainPiece {
  SparseScope scope;
  std::vector<SparseVector> vectors;
  std::vector<PartialUnit> choices;

  size_t entry_count() const;  // Of all vectors together.
};

struct ChainLink {
  struct Source {
    uint32_t row = kUnnumbered;  // None if the entry adds to nothing.
    uint32_t first_outgoing = 0;
  };
  struct Term {
    uint32_t column;
    double weight;
  };

  std::vector<Source> sources;  // For each incoming entry.
  std::vector<PartialUnit> choices;
  size_t row_count = 0;
  size_t outgoing_size = 0;
  double product_count = 0;  // Under `any_choice`.
  // The rows of each choice's matrix, one after another.
  std::vector<uint32_t> row_starts;
  std::vector<Term> terms;

  // A further choice, whose matrix is the sum of the others.
  size_t any_choice() const { return choices.size() > 1 ? choices.size() : 0; }

  std::span<const Term> row(size_t choice, size_t row) const {
    const uint32_t* start = &row_starts[choice * row_count + row];
    return {terms.data() + start[0], terms.data() + start[1]};
  }

  // Multiplies a weight for each outgoing entry by the transpose of a choice's matrix. The result is scaled
  // to a largest entry of 1.
  std::vector<double> pull_back(const std::vector<double>& outgoing_weights, size_t choice) const;

  double bytes() const;
};

// The most that a link may have. A link with more is not built.
struct LinkLimits {
  double entries;
  double products;
};

// Builds the link that multiplies vectors over `incoming` by a piece. `outgoing` must have its variables, and
// gets its keys.
std::optional<ChainLink> build_link(const SparseScope& incoming, const ChainPiece& piece,
                                    SparseScope& outgoing, const std::vector<int>& cards, LinkLimits limits);

}  // namespace unitselect
