// Building the links of link.hpp.
#include "units/chain/link.hpp"

#include <algorithm>
#include <numeric>

#include "units/tables/workspace.hpp"

namespace unitselect {
namespace {

bool has_variable(const Variables& variables, int variable) {
  return std::ranges::find(variables, variable) != variables.end();
}

// Returns the variables of `first` that `second` has too or, if not `in_second`, those that it lacks.
Variables select_variables(const Variables& first, const Variables& second, bool in_second) {
  Variables selected = first;
  std::erase_if(selected, [&](int variable) { return has_variable(second, variable) != in_second; });
  return selected;
}

// Turns a key over some variables into one over those of them that are in `target`.
class KeyProjection {
 public:
  KeyProjection(const Variables& source, const Variables& target, const std::vector<int>& cards) {
    EntryKey source_stride = 1;
    for (auto variable = source.rbegin(); variable != source.rend(); ++variable) {
      const EntryKey card = EntryKey(cards[*variable]);
      const auto in_target = std::ranges::find(target, *variable);
      if (in_target != target.end()) {
        const auto times_card = [&](EntryKey stride, int later) { return stride * EntryKey(cards[later]); };
        add_digit(
            {source_stride, card, std::accumulate(in_target + 1, target.end(), EntryKey{1}, times_card)});
      }
      source_stride *= card;
    }
  }

  EntryKey operator()(EntryKey key) const {
    EntryKey projected = 0;
    for (const Digit& digit : digits_)
      projected += key / digit.source_stride % digit.base * digit.target_stride;
    return projected;
  }

 private:
  struct Digit {
    EntryKey source_stride;
    EntryKey base;
    EntryKey target_stride;
  };

  // Variables that are neighbours in both keys make one digit, which saves divisions.
  void add_digit(Digit digit) {
    if (!digits_.empty()) {
      Digit& last = digits_.back();
      if (digit.source_stride == last.source_stride * last.base &&
          digit.target_stride == last.target_stride * last.base) {
        last.base *= digit.base;
        return;
      }
    }
    digits_.push_back(digit);
  }

  std::vector<Digit> digits_;
};

// Gives each entry of a piece its row and its column.
//
// Columns are numbered apart for each *block*, which is a joint state of the shared variables that are not
// summed out. Where a new variable is nearly a function of those, that leaves few outgoing entries unused.
class PieceLayout {
 public:
  PieceLayout(const SparseScope& piece, const Variables& shared, const Variables& outgoing,
              const std::vector<int>& cards, double lookups)
      : rows(joint_states(shared, cards), lookups) {
    const Variables kept = select_variables(piece.variables, outgoing, /*in_second=*/true);
    const Variables kept_shared = select_variables(shared, outgoing, /*in_second=*/true);
    const KeyProjection row_key(piece.variables, shared, cards);
    const KeyProjection block_key(shared, kept_shared, cards);
    const KeyProjection kept_key(piece.variables, kept, cards);
    const KeyProjection kept_in_outgoing(kept, outgoing, cards);
    const KeyProjection block_in_outgoing(kept_shared, outgoing, cards);
    KeyNumbering blocks(joint_states(kept_shared, cards), lookups);
    KeyNumbering kept_states(joint_states(kept, cards), lookups);
    std::vector<uint32_t> column_of_kept;
    for (const EntryKey key : piece.keys) {
      const uint32_t row = rows.find_or_add(row_key(key));
      if (row == block_of_row_.size()) block_of_row_.push_back(blocks.find_or_add(block_key(rows.keys[row])));
      const uint32_t block = block_of_row_[row];
      column_keys_.resize(blocks.keys.size());
      const uint32_t kept_state = kept_states.find_or_add(kept_key(key));
      if (kept_state == column_of_kept.size()) {
        column_of_kept.push_back(uint32_t(column_keys_[block].size()));
        column_keys_[block].push_back(kept_in_outgoing(kept_states.keys[kept_state]) -
                                      block_in_outgoing(blocks.keys[block]));
      }
      cells.push_back({row, column_of_kept[kept_state]});
      spend(tuning::cost::kLinkSetupPerEntry);
    }
  }

  // What each of a row's columns adds to an outgoing key.
  const std::vector<EntryKey>& column_keys(uint32_t row) const { return column_keys_[block_of_row_[row]]; }

  struct Cell {
    uint32_t row;
    uint32_t column;
  };
  KeyNumbering rows;
  std::vector<Cell> cells;  // For each entry.

 private:
  std::vector<uint32_t> block_of_row_;
  std::vector<std::vector<EntryKey>> column_keys_;  // For each block.
};

// Fills in a link's matrices, by a counting sort.
void sort_terms(const ChainPiece& piece, const PieceLayout& layout, ChainLink& link) {
  std::vector<double> total(piece.choices.size() > 1 ? layout.cells.size() : 0);
  auto for_each_term = [&](auto visit) {
    for (size_t choice = 0; choice < piece.vectors.size(); ++choice) {
      for (const ChainEntry& entry : piece.vectors[choice]) visit(choice, entry.index, entry.weight);
    }
    for (size_t index = 0; index < total.size(); ++index) visit(link.any_choice(), index, total[index]);
  };
  link.row_starts.resize((link.any_choice() + 1) * link.row_count + 1);
  for_each_term([&](size_t choice, size_t index, double weight) {
    ++link.row_starts[choice * link.row_count + layout.cells[index].row];
    if (choice < link.any_choice()) total[index] += weight;
  });
  std::partial_sum(link.row_starts.begin(), link.row_starts.end(), link.row_starts.begin());
  link.terms.resize(link.row_starts.back());
  for_each_term([&](size_t choice, size_t index, double weight) {
    const auto [row, column] = layout.cells[index];
    link.terms[--link.row_starts[choice * link.row_count + row]] = {column, weight};
  });
  spend(tuning::cost::kLinkSetupPerTerm * double(link.terms.size() + link.row_starts.size()));
}

// Marks the outgoing entries that no product adds to, so that the next link leaves them out.
void mark_unreached(const ChainLink& link, std::vector<EntryKey>& keys) {
  std::vector<char> reached(keys.size());
  for (const auto [row, first_outgoing] : link.sources) {
    if (row == kUnnumbered) continue;
    const std::span terms = link.row(link.any_choice(), row);
    for (const ChainLink::Term& term : terms) reached[first_outgoing + term.column] = true;
    spend(tuning::cost::kScalarProduct * double(terms.size()));
  }
  for (size_t index = 0; index < keys.size(); ++index) {
    if (!reached[index]) keys[index] = SparseScope::kUnused;
  }
}

}  // namespace

void normalise_by_max(SparseVector& vector) {
  const double largest = std::ranges::max(vector, {}, &ChainEntry::weight).weight;
  for (ChainEntry& entry : vector) {
    entry.weight /= largest;
    entry.weighted_payoff /= largest;
  }
}

size_t ChainPiece::entry_count() const {
  size_t count = 0;
  for (const SparseVector& vector : vectors) count += vector.size();
  return count;
}

std::vector<double> ChainLink::pull_back(const std::vector<double>& outgoing_weights, size_t choice) const {
  std::vector<double> weights(sources.size());
  double largest = 0;
  for (size_t entry = 0; entry < sources.size(); ++entry) {
    if (sources[entry].row == kUnnumbered) continue;
    const double* outgoing = &outgoing_weights[sources[entry].first_outgoing];
    double sum = 0;
    for (const Term& term : row(choice, sources[entry].row)) sum += term.weight * outgoing[term.column];
    weights[entry] = sum;
    largest = std::max(largest, sum);
  }
  for (double& weight : weights) weight = largest > 0 ? weight / largest : 0;
  const double products = choice == any_choice() ? product_count : product_count / double(choices.size());
  spend(tuning::cost::kScalarProduct * products + tuning::cost::kScalarEntry * double(sources.size()));
  return weights;
}

double ChainLink::bytes() const {
  return double(sizeof(Source) * sources.size() + sizeof(uint32_t) * row_starts.size() +
                sizeof(Term) * terms.size());
}

std::optional<ChainLink> build_link(const SparseScope& incoming, const ChainPiece& piece,
                                    SparseScope& outgoing, const std::vector<int>& cards, LinkLimits limits) {
  if (joint_states(outgoing.variables, cards) > kMaxEntryKey) return std::nullopt;
  const Variables shared = select_variables(incoming.variables, piece.scope.variables, /*in_second=*/true);
  const Variables kept = select_variables(incoming.variables, outgoing.variables, /*in_second=*/true);
  const double lookups = double(incoming.keys.size() + piece.scope.keys.size());
  PieceLayout layout(piece.scope, shared, outgoing.variables, cards, lookups);
  ChainLink link;
  link.choices = piece.choices;
  link.row_count = layout.rows.keys.size();
  if (double(link.row_count) * double(link.choices.size()) > limits.entries) return std::nullopt;
  sort_terms(piece, layout, link);

  // Incoming entries with the same states of the variables that are kept add to the same outgoing ones.
  const KeyProjection row_key(incoming.variables, shared, cards);
  const KeyProjection group_key(incoming.variables, kept, cards);
  const KeyProjection group_in_outgoing(kept, outgoing.variables, cards);
  KeyNumbering groups(joint_states(kept, cards), lookups);
  std::vector<uint32_t> first_of_group;
  link.sources.resize(incoming.keys.size());
  outgoing.keys.clear();
  for (size_t entry = 0; entry < incoming.keys.size(); ++entry) {
    const EntryKey key = incoming.keys[entry];
    const uint32_t row = key == SparseScope::kUnused ? kUnnumbered : layout.rows.find(row_key(key));
    if (row == kUnnumbered) continue;
    const uint32_t group = groups.find_or_add(group_key(key));
    if (group == first_of_group.size()) {
      first_of_group.push_back(uint32_t(outgoing.keys.size()));
      const EntryKey first_key = group_in_outgoing(groups.keys[group]);
      for (const EntryKey column_key : layout.column_keys(row))
        outgoing.keys.push_back(first_key + column_key);
      if (double(outgoing.keys.size()) > limits.entries) return std::nullopt;
    }
    link.sources[entry] = {row, first_of_group[group]};
    link.product_count += double(link.row(link.any_choice(), row).size());
    spend(tuning::cost::kLinkSetupPerEntry);
  }
  if (link.product_count > limits.products) return std::nullopt;
  link.outgoing_size = outgoing.keys.size();
  mark_unreached(link, outgoing.keys);
  return link;
}

}  // namespace unitselect
