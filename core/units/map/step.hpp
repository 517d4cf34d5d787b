// One step in the expansion of a node, when the search is for marginal MAP.
//
// 1. The node gets mini-buckets. It copies its parent's, unless the problem has shrunk enough that new ones
//    would be better. Before it builds new ones, it tries the reductions, and exact elimination if cheap.
// 2. Their bound may close the node. So may a beam search, which also offers a unit.
// 3. The states whose bounds do not pass the cutoff are removed.
// 4. Independent parts are solved, and the node branches on the variable that is most in doubt.
//
// The cutoff is the logarithm of a mass that some unit is known to reach. Unlike the incumbent, it is the
// same in every run.
#pragma once

#include <optional>

#include "units/map/beam.hpp"
#include "units/reductions/collapse.hpp"
#include "units/reductions/excluded_states.hpp"
#include "units/tree/hidden_sum.hpp"
#include "units/tree/node.hpp"

namespace unitselect {

template <class Num>
class MapStepper {
 public:
  MapStepper(Toolkit<Num>& toolkit, HiddenSum<Num>& hidden_sum)
      : toolkit_(toolkit),
        hidden_sum_(hidden_sum),
        context_(toolkit.context),
        techniques_(context_.techniques) {}

  // Either returns how the node's expansion ends, or changes the problem and returns nothing. The problem
  // must then be simplified, and given another step. `solve_parts` keeps the same convention, and is only
  // called once the bound has failed to close the node.
  template <class SolveParts>
  std::optional<Expansion> step(PlannedProblem<Num>& problem, NodeVisit<Num>& visit, SolveParts solve_parts) {
    // With no unit variable left, a bound can still spare a costly sum, but only if there is a cutoff to
    // compare it with.
    if (!has_units(problem) && (!is_possible(visit.cutoff) || problem.weights.empty()))
      return evaluate(problem, visit);
    if (!problem.map_bound.mini_buckets || has_outgrown_bound(problem, free_bits(problem)))
      return step_with_new_bound(problem, visit, solve_parts);

    auto mini_buckets = std::make_unique<MiniBuckets>(*problem.map_bound.mini_buckets);
    mini_buckets->condition_on(problem.states);
    mini_buckets->tighten(visit.cutoff, tuning::kWarmStartPasses);
    if (closes_node(*mini_buckets, tuning::kWarmStartBeamEffort, problem, visit)) return Expansion::closed();
    return filter_and_branch(std::move(mini_buckets), problem, visit, solve_parts);
  }

 private:
  using BoundMethod = InheritedMapBound::Method;

  template <class SolveParts>
  std::optional<Expansion> step_with_new_bound(PlannedProblem<Num>& problem, NodeVisit<Num>& visit,
                                               SolveParts solve_parts) {
    problem.map_bound.mini_buckets.reset();
    if (techniques_.propagation) {
      ExcludedStates impossible = unsupported_states(problem);
      if (!impossible.empty()) {
        if (!impossible.apply(problem, context_)) return Expansion::closed();
        return std::nullopt;
      }
    }
    if (Collapser<Num>(context_, problem).run()) return std::nullopt;

    const double max_cost = std::min(tuning::kEliminationOverBound * bound_entries(problem),
                                     techniques_.most_entries / tuning::kMaxBucketOverEliminationCost);
    EliminationOrder order = toolkit_.planner.full_order(problem);
    // If the bound follows a mixed order, this one serves only for an exact elimination.
    const BoundMethod method = problem.map_bound.method;
    const bool serves_bound =
        method == BoundMethod::kUndecided || method == BoundMethod::kUnitsLast || !can_mix(problem);
    if (serves_bound || order.cost < tuning::kMaxGainByAnnealing * max_cost)
      order = anneal(std::move(order), problem);
    problem.full_order = order.variables;
    if (order.largest <= techniques_.most_entries && order.cost < max_cost) {
      if (!has_units(problem)) return evaluate(problem, visit);
      toolkit_.eliminator.run(problem, order.variables);
      return std::nullopt;
    }

    std::unique_ptr<MiniBuckets> mini_buckets = build_mini_buckets(problem, order, visit.cutoff);
    if (!mini_buckets) return branch_by_exact_mixed_bound(problem, visit, solve_parts);
    problem.map_bound.bits_when_built = free_bits(problem);
    if (closes_node(*mini_buckets, /*beam_effort=*/1, problem, visit)) return Expansion::closed();
    return filter_and_branch(std::move(mini_buckets), problem, visit, solve_parts);
  }

  // Removes the states that the mini-buckets rule out, and leaves the mini-buckets to the node's children. It
  // branches unless the problem has shrunk enough to deserve another step.
  template <class SolveParts>
  std::optional<Expansion> filter_and_branch(std::unique_ptr<MiniBuckets> mini_buckets,
                                             PlannedProblem<Num>& problem, NodeVisit<Num>& visit,
                                             SolveParts solve_parts) {
    if (!has_units(problem)) return evaluate(problem, visit);
    mini_buckets->backward_pass();
    ExcludedStates excluded(problem.cardinalities);
    const Expansion expansion = choose_branching(*mini_buckets, problem, visit, excluded);
    const double bits_left = free_bits(problem) - excluded.bits_removed();
    const bool branches = expansion.variable >= 0 && !has_outgrown_bound(problem, bits_left);
    // The branches name this variable's states by their present numbers.
    if (branches) excluded.keep_all(expansion.variable);
    if (!excluded.apply(problem, context_, mini_buckets.get())) return Expansion::closed();

    mini_buckets->release_buffers();
    const double path_bytes = tuning::kBytesPerInheritedEntry * mini_buckets->entries() * (problem.depth + 1);
    const bool fits = path_bytes < double(Workspace::current()->control.memory());
    problem.map_bound.mini_buckets = fits ? std::move(mini_buckets) : nullptr;
    if (!branches) return std::nullopt;

    if (!toolkit_.propagator.simplify(problem)) return Expansion::closed();
    if (std::optional<Expansion> ending = solve_parts()) return ending;
    if (problem.states[expansion.variable] != kFree) return std::nullopt;
    return expansion;
  }

  bool has_units(const Problem<Num>& problem) const {
    return toolkit_.has_free(problem, VariableKind::kUnit);
  }

  bool can_mix(const Problem<Num>& problem) const {
    return has_units(problem) && toolkit_.has_free(problem, VariableKind::kHidden);
  }

  // The base-2 logarithm of the free unit variables' joint states, which measures what is left of a problem.
  double free_bits(const Problem<Num>& problem) const {
    double bits = 0;
    for (size_t variable = 0; variable < problem.states.size(); ++variable) {
      if (problem.states[variable] == kFree && context_.is_unit[variable])
        bits += rough_log2(problem.cardinalities[variable]);
    }
    return bits;
  }

  // Whether a problem with this many bits left is so much smaller that new mini-buckets would be tighter and
  // cheaper.
  static bool has_outgrown_bound(const PlannedProblem<Num>& problem, double bits) {
    return bits < tuning::kRebuildBitsFraction * problem.map_bound.bits_when_built;
  }

  // About how many entries new mini-buckets would have. The budgets of a step are multiples of this.
  static double bound_entries(const PlannedProblem<Num>& problem) {
    return problem.map_bound.max_entries * double(problem.weights.size());
  }

  EliminationOrder anneal(EliminationOrder order, const PlannedProblem<Num>& problem) {
    const double multiple =
        problem.depth == 0 ? tuning::kRootPlanningOverBound : tuning::kRebuildPlanningOverBound;
    return toolkit_.planner.anneal(std::move(order), bound_entries(problem) * multiple, /*cost_fraction=*/1);
  }

  std::unique_ptr<MiniBuckets> build_along(const EliminationOrder& order, const PlannedProblem<Num>& problem,
                                           double cutoff) const {
    auto mini_buckets =
        std::make_unique<MiniBuckets>(problem, context_, order.variables, problem.map_bound.max_entries);
    mini_buckets->tighten(cutoff, tuning::kColdStartPasses);
    return mini_buckets;
  }

  // Builds mini-buckets along the order that has the unit variables last, or along a mixed one. The first is
  // tighter until its buckets must be split, so the first node tries both, and its descendants keep to the
  // winner. This returns null if the mixed order wins and needs no splitting.
  std::unique_ptr<MiniBuckets> build_mini_buckets(PlannedProblem<Num>& problem,
                                                  const EliminationOrder& units_last, double cutoff) {
    BoundMethod& method = problem.map_bound.method;
    if (!can_mix(problem) || method == BoundMethod::kUnitsLast)
      return build_along(units_last, problem, cutoff);
    std::unique_ptr<MiniBuckets> rival;
    if (method == BoundMethod::kUndecided) {
      rival = build_along(units_last, problem, cutoff);
      if (fails_cutoff(rival->bound(), cutoff)) return rival;
    }

    const EliminationOrder mixed = anneal(toolkit_.planner.mixed_order(problem), problem);
    problem.bound_order = mixed.variables;
    const bool needs_no_splitting =
        mixed.cost < tuning::kExactMixedOverBound * bound_entries(problem) &&
        mixed.largest <= techniques_.most_entries / tuning::kMaxBucketOverMixedBucket;
    std::unique_ptr<MiniBuckets> along_mixed;
    bool rival_wins = false;
    if (needs_no_splitting) {
      rival_wins = rival && rival->bound() < logarithm(exact_mixed_bounds(problem, /*variable=*/-1)[0]);
    } else {
      along_mixed = build_along(mixed, problem, cutoff);
      rival_wins = rival && rival->bound() <= along_mixed->bound();
    }
    if (rival_wins) {
      method = BoundMethod::kUnitsLast;
      return rival;
    }
    method = needs_no_splitting ? BoundMethod::kMixedExact : BoundMethod::kMixed;
    return along_mixed;
  }

  // Eliminates along the mixed order, which bounds the mass, since moving a maximum inside a sum can only
  // raise it. Returns the bound under each state of `variable`, or one overall bound if that is -1.
  std::vector<Wide> exact_mixed_bounds(const PlannedProblem<Num>& problem, int variable) {
    Problem<Num> relaxed = problem;
    std::vector<int> order = problem.bound_order;
    std::erase(order, variable);
    toolkit_.eliminator.run(relaxed, order, nullptr, {.units_early = true});
    std::vector<Wide> bounds(variable < 0 ? 1 : problem.cardinalities[variable], relaxed.mass);
    for (const Table<Num>& weight : relaxed.weights) {
      for (size_t state = 0; state < bounds.size(); ++state)
        bounds[state] *= weight.data()[weight.size() > 1 ? state : 0];
    }
    return bounds;
  }

  // Branches on the unit variable that covers most of the mixed order's work.
  template <class SolveParts>
  std::optional<Expansion> branch_by_exact_mixed_bound(PlannedProblem<Num>& problem, NodeVisit<Num>& visit,
                                                       SolveParts solve_parts) {
    StepPlanner<Num>& planner = toolkit_.planner;
    const std::vector<double> covered = planner.coverage(planner.mixed_order(problem));
    const int variable = planner.best_covering(problem, VariableKind::kUnit, covered);
    const std::vector<Wide> bounds = exact_mixed_bounds(problem, variable);
    if (prune_with_log_bound(visit, logarithm(std::ranges::max(bounds)))) return Expansion::closed();
    if (std::optional<Expansion> ending = solve_parts()) return ending;
    if (problem.states[variable] != kFree) return std::nullopt;

    Expansion expansion{.variable = variable, .cost = kInfinity};
    for (int state = 0; state < problem.cardinalities[variable]; ++state) {
      if (!fails_cutoff(logarithm(bounds[state]), visit.cutoff))
        expansion.branches.push_back({state, bounds[state]});
    }
    std::ranges::stable_sort(expansion.branches, std::greater<>{}, &Branch::bound);
    for (Branch& branch : expansion.branches)
      branch.bound = std::min(visit.bound, round_score(branch.bound, context_));
    return expansion;
  }

  // Whether the mini-buckets' bound, or a beam that they guide, leaves nothing to look for. The beam's width
  // is proportional to `beam_effort`.
  bool closes_node(const MiniBuckets& mini_buckets, double beam_effort, PlannedProblem<Num>& problem,
                   NodeVisit<Num>& visit) {
    if (prune_with_log_bound(visit, mini_buckets.bound())) return true;
    if (!techniques_.beam || !has_units(problem)) return false;
    // The mass of the beam's unit is a sum, which can cost far more than the node.
    InheritedMapBound& map_bound = problem.map_bound;
    if (map_bound.evaluation_work > beam_effort * tuning::kMaxEvaluationOverBound * mini_buckets.entries())
      return false;

    const bool has_sums = std::ranges::any_of(mini_buckets.clusters(), &MiniBuckets::Cluster::sums);
    const double entries_per_bucket =
        beam_effort * mini_buckets.entries() / double(mini_buckets.buckets().size());
    double width =
        1 + entries_per_bucket * (has_sums ? tuning::kBeamOverBucketWithSums : tuning::kBeamOverBucket);
    if (map_bound.method == BoundMethod::kMixed) width = std::min(width, tuning::kMaxMixedBeamWidth);
    const BeamResult beam = beam_search(mini_buckets, context_, size_t(width), visit.cutoff);
    if (!beam.best.empty()) {
      PlannedProblem<Num> assigned = problem;
      for (const auto& [variable, state] : beam.best) {
        if (assigned.states[variable] == kFree) assigned.states[variable] = state;
      }
      const double work_before = work_done();
      evaluate(assigned, visit);
      map_bound.evaluation_work = has_sums ? work_done() - work_before : 0;
    }
    if (!beam.bounds_are_valid) return prune_with_log_bound(visit, mini_buckets.bound());
    // With no sums the beam's own unit is exactly the best that it kept, and has just been offered.
    const double kept_bound = has_sums ? beam.best_bound : kLogOfZero;
    return prune_with_log_bound(visit, std::max(beam.discarded_bound, kept_bound));
  }

  // Chooses the variable to branch on, and adds to `excluded` the states of all unit variables that cannot
  // pass the cutoff. The expansion has no variable if none is left with two states.
  Expansion choose_branching(MiniBuckets& mini_buckets, const PlannedProblem<Num>& problem,
                             const NodeVisit<Num>& visit, ExcludedStates& excluded) {
    std::vector<int> degrees(problem.states.size());
    for (const Table<Num>& weight : problem.weights) {
      for (int variable : weight.axes()) degrees[variable] += weight.axes().count() - 1;
    }
    const double gap =
        is_possible(visit.cutoff) ? mini_buckets.bound() - visit.cutoff : tuning::kDoubtScalesPerGap;
    Expansion expansion{.cost = kInfinity};
    double best_priority = -1;
    for (const MiniBuckets::Bucket& bucket : mini_buckets.buckets()) {
      const int variable = bucket.variable;
      if (!context_.is_unit[variable] || problem.states[variable] != kFree) continue;
      const MiniBuckets::StateScores scores = mini_buckets.state_scores(bucket);
      UNITSELECT_ASSERT(scores.by_state.size() == size_t(problem.cardinalities[variable]));

      std::vector<int> states;
      double contenders = 0;  // A soft count of the states whose scores are near the bound.
      for (int state = 0; state < problem.cardinalities[variable]; ++state) {
        const double score = scores.by_state[state];
        const bool cannot_win = scores.are_bounds ? fails_cutoff(score, visit.cutoff) : !is_possible(score);
        if (techniques_.filtering && cannot_win) {
          excluded.add(variable, state);
        } else {
          states.push_back(state);
          contenders += exponential((score - mini_buckets.bound()) * tuning::kDoubtScalesPerGap / gap);
        }
      }
      // The best variable is in doubt between its states, has many neighbours, and has many copies that may
      // disagree.
      const int copies = bucket.end_cluster - bucket.first_cluster;
      const double priority =
          contenders * contenders * contenders * contenders * degrees[variable] * std::sqrt(copies);
      if (states.size() < 2 || priority <= best_priority) continue;

      best_priority = priority;
      std::ranges::stable_sort(states, std::greater<>{}, [&](int state) { return scores.by_state[state]; });
      expansion.variable = variable;
      expansion.branches.clear();
      for (int state : states) {
        const Wide bound =
            scores.are_bounds ? std::min(visit.bound, score_of(scores.by_state[state])) : visit.bound;
        expansion.branches.push_back({state, bound});
      }
    }
    return expansion;
  }

  // Computes the mass of a problem with no free unit variable, offers its unit, and raises the cutoff to it.
  Expansion evaluate(PlannedProblem<Num>& problem, NodeVisit<Num>& visit) {
    if (!hidden_sum_.solve(problem)) return Expansion::closed();
    if (techniques_.pruning) {
      const Wide score = std::min(visit.bound, round_score(problem.mass, context_));
      visit.cutoff = std::max(visit.cutoff, logarithm(score));
    }
    visit.offer(problem);
    return Expansion::closed();
  }

  Wide score_of(double log_mass) const { return round_score(wide_exponential(log_mass), context_); }

  // Whether a mass is impossible, or at best ties with the cutoff.
  static bool fails_cutoff(double log_mass, double cutoff) {
    return !is_possible(log_mass) || log_mass <= cutoff + tuning::kLogTieTolerance;
  }

  // Lowers the node's bound, and returns whether the cutoff or the incumbent then closes the node.
  bool prune_with_log_bound(NodeVisit<Num>& visit, double log_bound) const {
    return fails_cutoff(log_bound, visit.cutoff) || visit.prune_with(score_of(log_bound));
  }

  Toolkit<Num>& toolkit_;
  HiddenSum<Num>& hidden_sum_;
  const SearchContext& context_;
  const Techniques& techniques_;
};

}  // namespace unitselect
