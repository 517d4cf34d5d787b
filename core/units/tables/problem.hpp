// A network in the middle of being solved, in which some variables are assigned, some eliminated, and the
// rest free.
//
// As in the solution of an influence diagram, there are two kinds of table. *Weights* multiply, and start as
// the network's factors. *Payoffs* add, and each holds a mean payoff given its variables. The invariant is
// that, for any states u of the free unit variables, and with h for those of the free hidden ones,
//
//   value(u) = problem.value + Σ_h Π weights × Σ payoffs / Σ_h Π weights
//
// is the value of the best unit that extends u. For marginal MAP, problem.mass × Σ_h Π weights is likewise
// the largest mass.
#pragma once

#include <memory>
#include <vector>

#include "common/network.hpp"
#include "units/request.hpp"
#include "units/tables/kernels.hpp"

namespace unitselect {

// What `Problem::states` has for a variable with no state.
constexpr int kFree = -1;
constexpr int kEliminated = -2;

// What all nodes of one search share. It does not change once the root has been reduced.
struct SearchContext {
  std::vector<int> cardinalities;
  std::vector<char> is_unit;
  bool marginal_map = false;
  bool all_weighted = true;  // Whether every factor counts towards the share, so that the share is the mass.
  bool has_nonbinary = false;
  double min_share = 0;
  double max_work = kInfinity;
  // No unit's value lies outside these two, and neither does 0.
  double lowest_value = 0;
  double highest_value = 0;
  Techniques techniques;

  size_t variable_count() const { return cardinalities.size(); }
  bool has_min_share() const { return min_share > 0; }
  double value_range() const { return highest_value - lowest_value; }
};

// Some tables, such as those of a bucket or of a whole problem.
template <class Num>
struct TableSet {
  std::vector<Table<Num>> weights;
  std::vector<Table<Num>> payoffs;

  size_t table_count() const { return weights.size() + payoffs.size(); }

  // Calls `visit` with each weight, and then with each payoff.
  template <class Visit>
  void for_each_table(Visit visit) const {
    for (const auto* tables : {&weights, &payoffs}) {
      for (const Table<Num>& table : *tables) visit(table);
    }
  }

  // The union of the tables' scopes.
  Axes scope() const {
    Axes all;
    for_each_table([&](const Table<Num>& table) { all.include(table.axes()); });
    return all;
  }
};

// How to undo one change to a unit variable, once the variables that outlasted it have their states.
//
// Either the variable was maximised out of `bucket`, and takes its best state there. Or it stands for the
// `members`, and its state i means their joint state `joint_states[i]`. A variable that lost some of its
// states is its own one member.
template <class Num>
struct RecoveryStep {
  struct Member {
    int variable;
    int cardinality;
  };

  int variable;
  TableSet<Num> bucket = {};
  std::vector<Member> members = {};
  std::vector<int> joint_states = {};
};

// The recovery steps of a problem, as a linked list whose tail is shared with its ancestors.
template <class Num>
struct RecoveryTrail {
  std::vector<RecoveryStep<Num>> steps;
  std::shared_ptr<const RecoveryTrail> earlier;
};

template <class Num>
struct Problem : TableSet<Num> {
  std::vector<int> states;         // For each variable, its state, or kFree, or kEliminated.
  std::vector<int> cardinalities;  // Lower than the context's where states have been excluded.
  Wide mass = 1.0;                 // The product of the weights that have become constants.
  Num value = 0.0;                 // The sum of the payoffs that have become constants.
  std::shared_ptr<const RecoveryTrail<Num>> trail = {};

  void record(std::vector<RecoveryStep<Num>> steps) {
    if (steps.empty()) return;
    trail = std::make_shared<const RecoveryTrail<Num>>(RecoveryTrail<Num>{std::move(steps), trail});
  }
};

// Returns the table with its assigned variables fixed at their states. It stays conditional unless one of
// those is a head.
template <class Num>
Table<Num> restrict_to_states(const Table<Num>& table, const std::vector<int>& states) {
  const Axes& axes = table.axes();
  size_t offset = 0;
  bool keeps_heads = true;
  for (int axis = 0; axis < axes.count(); ++axis) {
    const int state = states[axes.variable(axis)];
    offset = offset * axes.cardinality(axis) + std::max(state, 0);
    keeps_heads &= state < 0 || !table.is_head(axis);
  }
  const Axes unassigned = axes.where([&](int variable) { return states[variable] < 0; });
  Table<Num> restricted = rearrange(table, unassigned, offset);
  if (keeps_heads) restricted.set_heads(table.heads());
  return restricted;
}

// Copies a factor into a table, which leaves out any variable with a single state.
template <class Num>
Table<Num> make_table(const Factor& factor, const SearchContext& context) {
  Axes axes;
  for (int variable : factor.scope) {
    if (context.cardinalities[variable] > 1) axes.push(variable, context.cardinalities[variable]);
  }
  Axes heads;
  if (factor.conditional && context.cardinalities[factor.scope.back()] > 1)
    heads.push(axes, axes.count() - 1);
  Table<Num> table(axes);
  for (size_t start = 0; start < table.size(); start += tuning::kReadsPerChunk) {
    if (start > 0) Workspace::current()->control.check();
    std::copy_n(&factor.values[start], std::min(tuning::kReadsPerChunk, table.size() - start),
                table.data() + start);
  }
  table.set_heads(heads);
  return table;
}

inline SearchContext make_context(const Network& network, const SearchRequest& request) {
  SearchContext context;
  context.cardinalities = network.cards;
  context.is_unit.resize(network.cards.size());
  for (int variable : network.units) context.is_unit[variable] = true;
  context.marginal_map = request.marginal_map;
  context.all_weighted = std::ranges::all_of(network.factors, &Factor::weighted);
  context.has_nonbinary = std::ranges::any_of(network.cards, [](int cardinality) { return cardinality > 2; });
  context.min_share = request.marginal_map ? 0 : request.min_share;
  context.max_work = request.max_work;
  for (const Factor& payoff : network.payoffs) {
    const auto [lowest, highest] = std::ranges::minmax(payoff.values);
    context.lowest_value += std::min(lowest, 0.0);
    context.highest_value += std::max(highest, 0.0);
  }
  context.techniques = request.techniques;
  // Collapsing compares the vectors that decide a unit's value. Under conditions, its share depends on
  // others.
  if (context.has_min_share() && !context.all_weighted) context.techniques.collapse = false;
  return context;
}

// Returns the network as a problem. With `mass_only`, that has only the weighted factors, and no payoffs.
template <class Num>
Problem<Num> make_problem(const Network& network, const SearchRequest& request, const SearchContext& context,
                          bool mass_only) {
  Problem<Num> problem;
  problem.cardinalities = context.cardinalities;
  for (int cardinality : context.cardinalities) problem.states.push_back(cardinality > 1 ? kFree : 0);
  // A hidden variable that is only in factors which are left out is no part of the problem.
  for (const Factor& factor : network.factors) {
    if (factor.weighted || !mass_only) {
      problem.weights.push_back(make_table<Num>(factor, context));
      continue;
    }
    for (int variable : factor.scope) {
      if (!context.is_unit[variable]) problem.states[variable] = kEliminated;
    }
  }
  for (const Table<Num>& weight : problem.weights) {
    for (int variable : weight.axes()) problem.states[variable] = kFree;
  }
  if (!mass_only) {
    for (const Factor& payoff : network.payoffs) problem.payoffs.push_back(make_table<Num>(payoff, context));
  }
  for (const auto& [variable, states] : request.allowed) {
    Factor indicator{{variable}, std::vector<double>(context.cardinalities.at(variable))};
    for (int state : states) indicator.values.at(state) = 1;
    problem.weights.push_back(make_table<Num>(indicator, context));
  }
  return problem;
}

}  // namespace unitselect
