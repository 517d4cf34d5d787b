// Finding a good unit early, by large neighbourhood search (Shaw, 1998).
//
// Each round frees a few of the current unit's variables, and searches that small problem by branch and
// bound. The number that are freed rises after a quick round and falls after a slow one. This proves
// nothing, but a good incumbent prunes more, and is what a stopped search returns.
#pragma once

#include <climits>
#include <vector>

#include "common/random.hpp"
#include "units/tree/expansion.hpp"

namespace unitselect {

template <class Num>
class LocalSearch {
 public:
  LocalSearch(const SearchContext& context, const Subproblem<Num>& root, Expander<Num>& expander)
      : context_(context),
        root_(root),
        expander_(expander),
        propagator_(context),
        scopes_with_(context.variable_count()) {
    root.for_each_table([&](const Table<Num>& table) {
      for (const int variable : table.axes()) scopes_with_[variable].push_back(&table.axes());
    });
    for (size_t variable = 0; variable < context.variable_count(); ++variable) {
      if (context.is_unit[variable] && root.states[variable] == kFree)
        unit_variables_.push_back(int(variable));
    }
  }

  // Improves on `current`, or else on a random unit, for about `entries` of work. It offers each better unit
  // to `frontier`, with `penalty` off its score, and returns how many there were.
  int run(Frontier<Num>& frontier, std::optional<ScoredUnit> current, double entries, Wide penalty = 0.0) {
    const double budget = std::min(entries, tuning::kMaxLocalSearchEntries);
    const double work_limit = work_done() + budget;
    const double round_target = std::max(budget / tuning::kLocalSearchRounds,
                                         context_.techniques.warm_up_entries / tuning::kWarmUpOverMinRound);
    random_ = Random(uint64_t(work_done()));
    int improvements = 0;
    size_t free_count = std::min(tuning::kFirstNeighbourhoodSize, unit_variables_.size() / 2);
    for (int stalled = 0; stalled < tuning::kMaxStalledRounds && work_done() < work_limit; ++stalled) {
      const SearchState state = frontier.state();
      if (state.incumbent && state.incumbent->score >= state.bound) break;
      // A known score may come without a unit of this problem. The first round then only values a random one.
      const bool has_unit = current && !current->states.empty();
      const std::vector<int> centre = has_unit ? current->states : sample_states();
      if (centre.empty()) continue;

      const double work_before = work_done();
      std::optional<ScoredUnit> neighbour = search_neighbourhood(centre, has_unit ? free_count : 0, current,
                                                                 tuning::kMaxRoundOverTarget * round_target);
      if (neighbour && (!current || neighbour->score > current->score)) {
        neighbour->path.clear();
        current = neighbour;
        neighbour->score = neighbour->score - penalty;
        frontier.offer(std::move(*neighbour));
        ++improvements;
        stalled = 0;
      }
      const bool was_quick = work_done() - work_before < round_target;
      free_count =
          was_quick ? std::min(free_count + 1, unit_variables_.size()) : std::max<size_t>(free_count, 2) - 1;
    }
    return improvements;
  }

 private:
  // Frees `free_count` unit variables and keeps the others' `states`. Returns the best unit that a
  // depth-first search finds within `entries`, or `known` if none beats that.
  std::optional<ScoredUnit> search_neighbourhood(const std::vector<int>& states, size_t free_count,
                                                 std::optional<ScoredUnit> known, double entries) {
    auto problem = std::make_shared<Subproblem<Num>>(root_);
    problem->depth = 1;  // Spares it the long planning of a root.
    problem->map_bound.max_entries =
        std::min(tuning::kFirstMiniBucketEntries, context_.techniques.bound_entries);
    put_neighbourhood_first();
    for (const int variable : std::span(unit_variables_).subspan(free_count))
      problem->states[variable] = states[variable];
    if (known) known->path.clear();  // With the earliest path, it wins every tie.
    Frontier<Num> frontier(context_, /*threads=*/1, std::move(known), /*memory_fraction=*/0);
    frontier.add(make_root_node<Num>(std::move(problem), kInfinity));
    frontier.search_within(entries, expander_);
    return frontier.state().incumbent;
  }

  // Shuffles the unit variables. In most rounds they are then sorted by their distance from the first, since
  // variables that share tables often have to change together.
  void put_neighbourhood_first() {
    const size_t count = unit_variables_.size();
    for (size_t index = 0; index < count; ++index)
      std::swap(unit_variables_[index], unit_variables_[index + random_.below(count - index)]);
    if (count == 0 || random_.below(100) >= tuning::kPercentOfConnectedRounds) return;

    std::vector<int> distances(context_.variable_count(), INT_MAX);
    std::vector<int> reached{unit_variables_[0]};
    distances[reached[0]] = 0;
    for (size_t next = 0; next < reached.size(); ++next) {
      for (const Axes* scope : scopes_with_[reached[next]]) {
        for (const int neighbour : *scope) {
          if (distances[neighbour] < INT_MAX) continue;
          distances[neighbour] = distances[reached[next]] + 1;
          reached.push_back(neighbour);
        }
      }
    }
    std::ranges::stable_sort(unit_variables_, {}, [&](int variable) { return distances[variable]; });
  }

  // Draws states for the variables, a table at a time, with propagation after each. Returns none at a dead
  // end.
  std::vector<int> sample_states() {
    // Causes come before their effects, and small tables before large ones.
    auto sampling_order = [](const Table<Num>& table) {
      const bool has_free_parents = table.conditional() && table.heads().count() < table.axes().count();
      return std::pair(has_free_parents, table.size());
    };
    Problem<Num> problem = root_;
    problem.payoffs.clear();
    while (propagator_.simplify(problem)) {
      if (problem.weights.empty()) return problem.states;
      const Table<Num>& table = *std::ranges::min_element(problem.weights, {}, sampling_order);
      size_t entry = random_.below(table.size());
      for (size_t tried = 0; tried < table.size() && table.data()[entry] == Num(0); ++tried)
        entry = (entry + 1) % table.size();
      assign_entry(table.axes(), entry, problem.states);
    }
    return {};
  }

  const SearchContext& context_;
  const Subproblem<Num>& root_;
  Expander<Num>& expander_;
  Propagator<Num> propagator_;
  std::vector<std::vector<const Axes*>> scopes_with_;  // For each variable, those of the root's tables.
  std::vector<int> unit_variables_;                    // Those that are free at the root.
  Random random_;
};

}  // namespace unitselect
