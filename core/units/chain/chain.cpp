// Building a chain. A forward pass finds the entries that can be reached from the payoff, and a backward pass
// finds those of them that lead to a unit.
#include "units/chain/chain.hpp"

#include <algorithm>

#include "units/chain/tuning.hpp"

namespace unitselect {
namespace {

// A last link has one outgoing entry. Its choices can therefore become the columns of a single matrix.
ChainLink with_choices_as_columns(const ChainLink& last) {
  ChainLink link;
  link.sources = last.sources;
  link.row_count = last.row_count;
  link.outgoing_size = last.choices.size();
  link.row_starts.push_back(0);
  for (size_t row = 0; row < last.row_count; ++row) {
    for (uint32_t choice = 0; choice < last.choices.size(); ++choice) {
      for (const ChainLink::Term& term : last.row(choice, row)) link.terms.push_back({choice, term.weight});
    }
    link.row_starts.push_back(uint32_t(link.terms.size()));
  }
  return link;
}

}  // namespace

std::unique_ptr<Chain> build_chain(const std::vector<const ChainPiece*>& pieces,
                                   const std::vector<int>& cards, double max_entries, Control& control) {
  std::vector<size_t> last_use(cards.size());
  for (size_t position = 0; position < pieces.size(); ++position) {
    for (int variable : pieces[position]->scope.variables) last_use[variable] = position;
  }

  auto chain = std::make_unique<Chain>(control);
  SparseScope incoming = pieces[0]->scope;
  double bytes = 0;
  for (size_t position = 1; position < pieces.size(); ++position) {
    SparseScope outgoing{incoming.variables, {}};
    for (int variable : pieces[position]->scope.variables) {
      if (std::ranges::count(incoming.variables, variable) == 0) outgoing.variables.push_back(variable);
    }
    std::erase_if(outgoing.variables, [&](int variable) { return last_use[variable] <= position; });
    const LinkLimits limits{max_entries, max_entries * tuning::chain::kMaxProductsPerEntry};
    std::optional<ChainLink> link = build_link(incoming, *pieces[position], outgoing, cards, limits);
    if (!link) return nullptr;
    max_entries -= double(link->outgoing_size);
    bytes += link->bytes() + double(sizeof(double) * link->outgoing_size);
    chain->reservation.grow_to(int64_t(bytes));
    chain->links.push_back(std::move(*link));
    incoming = std::move(outgoing);
  }

  chain->weights_of_rest.resize(chain->links.size());
  std::vector<double> weights(incoming.keys.size(), 1.0);
  for (size_t position = chain->links.size(); position-- > 0;) {
    ChainLink& link = chain->links[position];
    chain->weights_of_rest[position] = std::move(weights);
    weights = link.pull_back(chain->weights_of_rest[position], link.any_choice());
    for (size_t entry = 0; entry < weights.size(); ++entry) {
      if (weights[entry] == 0) link.sources[entry].row = kUnnumbered;
    }
  }
  chain->all_endings = with_choices_as_columns(chain->links.back());
  chain->reservation.grow_to(int64_t(bytes + chain->all_endings.bytes()));
  chain->start = pieces[0]->vectors[0];
  std::erase_if(chain->start, [&](const ChainEntry& entry) { return weights[entry.index] == 0; });
  return chain;
}

}  // namespace unitselect
