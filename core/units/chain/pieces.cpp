// Building the pieces of a chain from the leaves up. See pieces.hpp.
#include "units/chain/pieces.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <unordered_map>

#include "common/platform.hpp"
#include "units/chain/tuning.hpp"
#include "units/reductions/extreme_rays.hpp"
#include "units/tables/workspace.hpp"

namespace unitselect {
namespace {

// Turns the tree so that its root joins two operands: first the largest subtree that has the payoff and no
// unit variable, and then all the rest. A tree gives the same result from any root.
void reroot_at_payoff(Contraction& plan, int payoff) {
  std::vector<int> parents(plan.nodes.size(), -1);
  for (int node : plan.depth_first()) {
    for (int operand : plan.nodes[node].operands) {
      if (operand >= 0) parents[operand] = node;
    }
  }
  int start = payoff;
  while (!plan.nodes[parents[start]].depends_on_units) start = parents[start];
  // The path from there up to a child of the root.
  std::vector<int> path{start};
  while (parents[parents[path.back()]] >= 0) path.push_back(parents[path.back()]);

  auto other_operand = [&](int node, int child) {
    const auto [left, right] = plan.nodes[node].operands;
    return left == child ? right : left;
  };
  // Going down the path, each node is made to join its other operand with all that lay above it.
  int rest = other_operand(parents[path.back()], path.back());
  for (; path.size() > 1; path.pop_back()) {
    const int node = path.back();
    const int child = path[path.size() - 2];
    plan.nodes[node] = {
        plan.nodes[child].scope, {other_operand(node, child), rest}, /*depends_on_units=*/true};
    rest = node;
  }
  plan.nodes.back().operands = {start, rest};
}

// Returns the piece of a unit variable's indicator, which has a choice for each state.
ChainPiece indicator_piece(const Network& network, int position) {
  ChainPiece piece;
  piece.scope.variables = {network.units[position]};
  for (int state = 0; state < network.cards[network.units[position]]; ++state) {
    piece.scope.keys.push_back(EntryKey(state));
    piece.vectors.push_back({{uint32_t(state), 1, 0}});
    piece.choices.push_back({{position, state}});
  }
  return piece;
}

// Returns the piece of one table. A payoff has a weight of 1 at every entry.
ChainPiece table_piece(const Factor& table, bool is_payoff) {
  ChainPiece piece{.scope = {table.scope, {}}, .vectors = {SparseVector{}}, .choices = {PartialUnit{}}};
  const size_t count = table.values.size() - (is_payoff ? 0 : std::ranges::count(table.values, 0.0));
  // This only tests that there is room for the piece and for a product as large. Its owner reserves it.
  Reservation(Workspace::current()->control)
      .grow_to(int64_t(2 * count * (sizeof(ChainEntry) + sizeof(EntryKey))));
  reserve_to_fill(piece.vectors[0], count);
  reserve_to_fill(piece.scope.keys, count);
  for (size_t key = 0; key < table.values.size(); ++key) {
    spend(tuning::cost::kScalarEntry);
    const double value = table.values[key];
    if (value == 0 && !is_payoff) continue;
    const uint32_t index = uint32_t(piece.scope.keys.size());
    piece.vectors[0].push_back(is_payoff ? ChainEntry{index, 1, value} : ChainEntry{index, value, 0});
    piece.scope.keys.push_back(key);
  }
  return piece;
}

// Hashes the leading bits of each weight, so that vectors which differ only by rounding nearly always
// collide. The offset keeps round numbers, which are common, away from the points at which those bits change.
uint64_t hash_leading_bits(const SparseVector& vector) {
  uint64_t hash = 0;
  for (const ChainEntry& entry : vector) {
    const uint64_t leading_bits = (std::bit_cast<uint64_t>(entry.weight) + 0x555555) >> 24;
    hash = (hash + leading_bits + entry.index) * 0x9e3779b97f4a7c15u + 1;
  }
  return hash;
}

bool equal_but_for_rounding(const ChainEntry& a, const ChainEntry& b) {
  return a.index == b.index &&
         std::abs(a.weight - b.weight) <= tuning::chain::kSameVectorTolerance * a.weight;
}

// Numbers a piece's entries anew, without those that none of its vectors has.
void drop_unused_entries(ChainPiece& piece) {
  KeyNumbering used(double(piece.scope.keys.size()), kInfinity);
  for (SparseVector& vector : piece.vectors) {
    for (ChainEntry& entry : vector) entry.index = used.find_or_add(entry.index);
  }
  for (EntryKey& key : used.keys) key = piece.scope.keys[key];
  piece.scope.keys = std::move(used.keys);
}

void keep_extreme_rays(ChainPiece& piece) {
  const size_t dimension = piece.scope.keys.size();
  std::vector<Wide> entries(dimension * piece.vectors.size(), 0.0);
  for (size_t choice = 0; choice < piece.vectors.size(); ++choice) {
    for (const ChainEntry& entry : piece.vectors[choice])
      entries[choice * dimension + entry.index] = entry.weight;
  }
  const std::vector<SparseVector> vectors = std::exchange(piece.vectors, {});
  const std::vector<PartialUnit> choices = std::exchange(piece.choices, {});
  for (const int choice : extreme_rays(entries, dimension, VectorUse::kRatio)) {
    piece.vectors.push_back(vectors[choice]);
    piece.choices.push_back(choices[choice]);
  }
}

class PieceJoiner {
 public:
  PieceJoiner(const Network& network, size_t max_separator_entries, PanelBuffers& buffers)
      : cards_(network.cards),
        max_separator_entries_(max_separator_entries),
        max_entries_(
            std::min(tuning::chain::kMaxEntriesPerPiece,
                     double(Workspace::current()->control.memory()) / tuning::chain::kBytesPerPieceEntry)),
        buffers_(buffers) {}

  // Returns the product of two pieces over some of their variables, or nothing if it would be too large. Only
  // the left may have the payoff.
  std::optional<ChainPiece> join(const ChainPiece& left, const ChainPiece& right,
                                 const Variables& variables) {
    const double pairs = double(left.vectors.size() * right.vectors.size());
    if (pairs > tuning::chain::kMaxVectorPairs) return std::nullopt;
    ChainPiece piece;
    piece.scope.variables = variables;
    if (left.entry_count() == 0 || right.entry_count() == 0) return piece;
    const double max_products =
        pairs > 1 ? tuning::chain::kMaxProductsPerPiece / pairs : tuning::chain::kMaxFoldedProducts;
    const std::optional<ChainLink> link =
        build_link(left.scope, right, piece.scope, cards_, {max_entries_, max_products});
    if (!link) return std::nullopt;

    const size_t size = piece.scope.keys.size() - std::ranges::count(piece.scope.keys, SparseScope::kUnused);
    const size_t max_choices = size <= max_separator_entries_
                                   ? tuning::chain::kMaxChoices
                                   : std::max(left.vectors.size(), right.vectors.size());
    const bool tests_rays = size <= tuning::chain::kMaxRayEntries && pairs > 1;
    if (!add_products(left, *link,
                      tests_rays ? std::max(max_choices, tuning::chain::kMaxRaysTested) : max_choices, piece))
      return std::nullopt;
    drop_unused_entries(piece);
    if (tests_rays && piece.vectors.size() > 2) keep_extreme_rays(piece);
    if (piece.vectors.size() > max_choices) return std::nullopt;
    drop_unused_entries(piece);
    return piece;
  }

 private:
  // Gives a piece the distinct products of each vector of `left` with each choice of a link. Returns false if
  // they are too many.
  bool add_products(const ChainPiece& left, const ChainLink& link, size_t max_choices, ChainPiece& piece) {
    std::unordered_map<uint64_t, size_t> choice_by_hash;
    double entry_count = 0;
    auto& [incoming, product, rows] = buffers_;
    for (size_t left_choice = 0; left_choice < left.vectors.size(); ++left_choice) {
      incoming.load(std::array{&left.vectors[left_choice]}, left.scope.keys.size());
      rows.sort(incoming.indices(), link);
      for (size_t right_choice = 0; right_choice < link.choices.size(); ++right_choice) {
        product.multiply(incoming, rows, link, right_choice);
        SparseVector vector = product.unload(/*lane=*/0);
        if (vector.empty()) continue;
        normalise_by_max(vector);
        if (left.vectors.size() * link.choices.size() > 1) {
          std::ranges::sort(vector, {}, &ChainEntry::index);
          spend(tuning::cost::kLinkSetupPerEntry * double(vector.size()));
          const auto [earlier, is_new] =
              choice_by_hash.try_emplace(hash_leading_bits(vector), piece.vectors.size());
          if (!is_new && std::ranges::equal(piece.vectors[earlier->second], vector, equal_but_for_rounding))
            continue;
        }
        entry_count += double(vector.size());
        if (piece.vectors.size() >= max_choices || entry_count > max_entries_) return false;
        piece.vectors.push_back(std::move(vector));
        PartialUnit& choice = piece.choices.emplace_back(left.choices[left_choice]);
        choice.insert(choice.end(), link.choices[right_choice].begin(), link.choices[right_choice].end());
      }
    }
    return true;
  }

  const std::vector<int>& cards_;
  const size_t max_separator_entries_;
  const double max_entries_;
  PanelBuffers& buffers_;
};

}  // namespace

PieceTree::PieceTree(const Network& network, PanelBuffers& buffers)
    : network_(network), plan_(network, Workspace::current()->control) {
  plan_.plan_for_folding();
  if (!plan_.may_fit_sparsely(tuning::chain::kMaxFoldedProducts)) return;
  const int first_factor = int(network.units.size());
  const int payoff = int(plan_.input_scopes.size()) - 1;
  reroot_at_payoff(plan_, payoff);
  order_ = plan_.depth_first();
  // The root would join the payoff to all the rest.
  order_.pop_back();

  folded_.pieces.resize(plan_.nodes.size());
  folded_.payoff = payoff;
  for (const int node : order_) {
    if (node < first_factor) {
      folded_.pieces[node] = indicator_piece(network, node);
    } else if (node < payoff) {
      folded_.pieces[node] = table_piece(network.factors[node - first_factor], /*is_payoff=*/false);
    } else if (node == payoff) {
      folded_.pieces[node] = table_piece(network.payoffs[0], /*is_payoff=*/true);
    } else if (!plan_.nodes[node].is_step()) {
      folded_.pieces[node] = table_piece({{}, {1.0}}, /*is_payoff=*/false);
    }
  }
  join_upwards(folded_, /*with_units=*/false, /*max_separator_entries=*/0, buffers);
}

void PieceTree::join_upwards(Forest& forest, bool with_units, size_t max_separator_entries,
                             PanelBuffers& buffers) const {
  PieceJoiner joiner(network_, max_separator_entries, buffers);
  std::vector<std::optional<ChainPiece>>& pieces = forest.pieces;
  for (const int node : order_) {
    auto [left, right] = plan_.nodes[node].operands;
    if (left < 0 || plan_.nodes[node].depends_on_units != with_units || !pieces[left] || !pieces[right])
      continue;
    // The right piece becomes a matrix, which takes longer for each entry.
    const bool right_is_larger = pieces[right]->entry_count() > pieces[left]->entry_count();
    if (right == forest.payoff || (left != forest.payoff && right_is_larger)) std::swap(left, right);
    pieces[node] = joiner.join(*pieces[left], *pieces[right], plan_.nodes[node].scope);
    if (!pieces[node]) continue;
    if (left == forest.payoff) forest.payoff = node;
    pieces[left].reset();
    pieces[right].reset();
  }
}

std::vector<ChainPiece> PieceTree::pieces(size_t max_separator_entries, PanelBuffers& buffers) const {
  Forest forest = folded_;
  join_upwards(forest, /*with_units=*/true, max_separator_entries, buffers);
  std::vector<std::optional<ChainPiece>>& pieces = forest.pieces;
  std::vector<ChainPiece> listed;
  listed.push_back(*std::exchange(pieces[forest.payoff], std::nullopt));

  // At each fork of the tree, the side that has fewer pieces comes first.
  std::vector<int> piece_counts(plan_.nodes.size());
  for (const int node : order_) {
    const auto [left, right] = plan_.nodes[node].operands;
    if (left >= 0) piece_counts[node] = piece_counts[left] + piece_counts[right];
    if (pieces[node]) piece_counts[node] = 1;
  }
  std::vector<int> pending{plan_.nodes.back().operands[1], plan_.nodes.back().operands[0]};
  while (!pending.empty()) {
    const int node = pending.back();
    pending.pop_back();
    if (pieces[node]) {
      listed.push_back(std::move(*pieces[node]));
    } else if (piece_counts[node] > 0) {
      auto [later, sooner] = plan_.nodes[node].operands;
      if (piece_counts[later] < piece_counts[sooner]) std::swap(later, sooner);
      pending.insert(pending.end(), {later, sooner});
    }
  }
  return listed;
}

}  // namespace unitselect
