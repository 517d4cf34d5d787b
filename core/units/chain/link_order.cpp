// The cost model and the annealing of the order of a chain's pieces. See link_order.hpp.
#include "units/chain/link_order.hpp"

#include <algorithm>
#include <numeric>

#include "common/bits.hpp"
#include "common/random.hpp"
#include "units/chain/dominance_cuts.hpp"
#include "units/chain/tuning.hpp"

namespace unitselect {
namespace {

// What the cost model needs to know of a piece.
struct PieceSummary {
  Variables variables;
  Variables chosen;  // The unit variables to which its choices give states.
  double choice_bits;
  double density;        // The entries of all its vectors, over those of one dense table.
  double influence = 0;  // Its part in the gap between the root's bound and the best value.
};

// Returns each piece's distance from the first, by the Bellman-Ford algorithm. A variable that many pieces
// share is a long way, since each of them says little about it.
std::vector<double> distances_from_payoff(const std::vector<PieceSummary>& pieces, size_t variable_count) {
  std::vector<double> half_lengths(variable_count, -0.5);
  for (const PieceSummary& piece : pieces) {
    for (int variable : piece.variables) half_lengths[variable] += 0.5;
  }
  std::vector<double> to_variable(variable_count, kInfinity);
  std::vector<double> to_piece(pieces.size(), kInfinity);
  to_piece[0] = 0;
  bool changed = true;
  auto relax = [&](double& distance, double shorter) {
    changed |= shorter < distance;
    distance = std::min(distance, shorter);
  };
  while (std::exchange(changed, false)) {
    for (size_t piece = 0; piece < pieces.size(); ++piece) {
      for (int variable : pieces[piece].variables) {
        relax(to_variable[variable], to_piece[piece] + half_lengths[variable]);
        relax(to_piece[piece], to_variable[variable] + half_lengths[variable]);
      }
    }
  }
  return to_piece;
}

std::vector<PieceSummary> summarise_pieces(const Network& network, const std::vector<ChainPiece>& pieces) {
  std::vector<PieceSummary> summaries;
  for (const ChainPiece& piece : pieces) {
    PieceSummary& summary = summaries.emplace_back();
    summary.variables = piece.scope.variables;
    for (const auto& [position, state] : piece.choices[0]) summary.chosen.push_back(network.units[position]);
    summary.choice_bits = rough_log2(double(piece.choices.size()));
    summary.density = double(piece.entry_count()) / joint_states(piece.scope.variables, network.cards);
  }
  const std::vector<double> distances = distances_from_payoff(summaries, network.cards.size());
  double total = 0;
  for (size_t piece = 1; piece < pieces.size(); ++piece) {
    // The cap keeps a piece that is cut off from the payoff within a double's range.
    const double halvings = std::min(tuning::chain::kHalvingsPerDistance * distances[piece], 100.0);
    summaries[piece].influence = rough_exp2(-halvings);
    total += summaries[piece].influence;
  }
  for (PieceSummary& summary : summaries) summary.influence /= total;
  return summaries;
}

// An order is a list of the numbers of the pieces.
class LinkOrder {
 public:
  LinkOrder(const Network& network, const std::vector<ChainPiece>& pieces, const tuning::chain::Style& style)
      : cards_(network.cards),
        style_(style),
        summaries_(summarise_pieces(network, pieces)),
        order_(pieces.size()),
        lifetimes_(network.cards.size()) {
    std::iota(order_.begin(), order_.end(), 0);
    double total_bits = 0;
    for (const PieceSummary& piece : summaries_) total_bits += piece.choice_bits;
    doublings_per_bit_ = style.doublings_per_bit * tuning::chain::kMaxChoiceBits /
                         std::max(total_bits, tuning::chain::kMaxChoiceBits);
  }

  // A move swaps two adjacent runs of pieces, one of which is usually short, or reverses a run. The first
  // piece, which has the payoff, stays.
  void anneal(uint64_t seed) {
    using tuning::chain::kMaxShortRun;
    const size_t movable = order_.size() - 1;
    const int moves = int(std::min(tuning::chain::kMovesPerPairOfPieces * double(movable * movable),
                                   tuning::chain::kMaxLinksCosted / double(movable)));
    Random random(seed);
    std::vector<int> current = order_;
    std::vector<int> trial;
    double current_cost = cost(current);
    double lowest_cost = current_cost;
    for (int remaining = moves; remaining > 0; --remaining) {
      spend(tuning::cost::kOrderCostPerLink * double(movable));
      std::array<int, 3> ends{random.below(movable + 1), random.below(movable + 1),
                              random.below(movable + 1)};
      if (remaining % tuning::chain::kMovesPerLongMove != 0)
        ends[2] = std::clamp(ends[1] + random.below(2 * kMaxShortRun + 1) - kMaxShortRun, 0, int(movable));
      std::ranges::sort(ends);
      trial = current;
      const auto first_movable = trial.begin() + 1;
      if (random.below(tuning::chain::kMovesPerReversal) == 0) {
        std::reverse(first_movable + ends[0], first_movable + ends[2]);
      } else {
        std::rotate(first_movable + ends[0], first_movable + ends[1], first_movable + ends[2]);
      }

      // The Metropolis rule, on the logarithm of the cost. `exponential_draw` is -log2 of a uniform number.
      const double trial_cost = cost(trial);
      const double temperature = tuning::chain::kInitialTemperature * remaining / moves;
      const double exponential_draw = 32 - rough_log2(double(random.next() + 1));
      if (rough_log2(trial_cost / current_cost) > temperature * exponential_draw) continue;
      current.swap(trial);
      current_cost = trial_cost;
      if (current_cost < lowest_cost) {
        lowest_cost = current_cost;
        order_ = current;
      }
    }
  }

  // The cheapest order so far.
  const std::vector<int>& order() const { return order_; }

 private:
  // The positions of the first and last pieces that contain a variable, and of the one that chooses its
  // state, if any does.
  struct Lifetime {
    size_t first = 0;
    size_t last = 0;
    size_t chosen = SIZE_MAX;
  };

  void find_lifetimes(const std::vector<int>& order) {
    for (size_t position = order.size(); position-- > 0;) {
      for (int variable : summaries_[order[position]].variables) lifetimes_[variable].first = position;
    }
    for (size_t position = 0; position < order.size(); ++position) {
      for (int variable : summaries_[order[position]].variables) lifetimes_[variable].last = position;
      for (int variable : summaries_[order[position]].chosen) lifetimes_[variable].chosen = position;
    }
  }

  // Estimates the work of building each link once, and of taking all the nodes that reach it over it. Those
  // grow exponentially with the bits that have been chosen, as far as the bound and the cuts let them.
  double cost(const std::vector<int>& order) {
    using namespace tuning::chain;
    find_lifetimes(order);
    double link_size = joint_states(summaries_[0].variables, cards_);  // Of all variables at a link.
    double node_size = link_size;  // The same, without the unit variables that have states.
    double doublings = 0;
    double influence_taken = 0;
    double products = 0;
    double entries = 0;
    for (size_t position = 1; position < order.size(); ++position) {
      const PieceSummary& piece = summaries_[order[position]];
      for (int variable : piece.variables) {
        if (lifetimes_[variable].first != position) continue;
        link_size *= cards_[variable];
        node_size *= cards_[variable];
      }
      if (link_size > kMaxLinkSize) return kMaxOrderCost;
      const double nodes = rough_exp2(doublings * (1 - style_.bound_strength * influence_taken));
      products += nodes * node_size * piece.density;
      for (int variable : piece.variables) {
        const Lifetime& lifetime = lifetimes_[variable];
        if (lifetime.last == position) link_size /= cards_[variable];
        if (std::min(lifetime.last, lifetime.chosen) == position) node_size /= cards_[variable];
      }
      products += kProductsPerChildEntry * nodes * node_size * rough_exp2(piece.choice_bits);
      entries += link_size;
      influence_taken += piece.influence;
      doublings = std::min(doublings + doublings_per_bit_ * piece.choice_bits,
                           doublings_that_cuts_leave(link_size, node_size, style_.cut_exponent));
    }
    const double excess = entries / style_.target_entries;
    return (products + kProductsPerBuiltEntry * entries) * (1 + excess * excess * excess);
  }

  const std::vector<int>& cards_;
  const tuning::chain::Style style_;
  const std::vector<PieceSummary> summaries_;
  double doublings_per_bit_;
  std::vector<int> order_;
  std::vector<Lifetime> lifetimes_;  // For each variable.
};

}  // namespace

std::vector<const ChainPiece*> order_pieces(const Network& network, const std::vector<ChainPiece>& pieces,
                                            const tuning::chain::Style& style, uint64_t seed) {
  LinkOrder link_order(network, pieces, style);
  link_order.anneal(seed);
  std::vector<const ChainPiece*> ordered;
  for (const int piece : link_order.order()) ordered.push_back(&pieces[piece]);
  return ordered;
}

}  // namespace unitselect
