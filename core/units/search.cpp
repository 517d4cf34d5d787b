// The phases of a tree search.
//
// 1. The network is reduced once, by propagation and collapsing, to give the root problem.
// 2. A warm-up runs on one thread, and looks for a good incumbent. Most problems end within it.
// 3. The open nodes are then shared among threads, or handed back as tasks for other machines.
//
// Every budget is counted in table entries and not in seconds, so the first two phases are the same in every
// run.
#include "units/search.hpp"

#include <cfenv>
#include <stdexcept>

#include "units/map/promotion.hpp"
#include "units/tree/local_search.hpp"

namespace unitselect {

class Search::Engine {
 public:
  virtual ~Engine() = default;
  virtual void run(const std::optional<ScoredUnit>& known, size_t task_count) = 0;
  virtual void run_task(const SubtreeTask& task, const std::optional<ScoredUnit>& known, double entries) = 0;
  virtual SearchState state(bool with_tasks) const = 0;
};

namespace {

// Num is double or Wide.
template <class Num>
class TypedEngine final : public Search::Engine {
 public:
  TypedEngine(const Network& network, const SearchRequest& request, Control& control)
      : network_(network),
        request_(request),
        control_(control),
        context_(make_context(network, request)),
        threads_(
            int(std::clamp<int64_t>(control.memory() / tuning::kMinBytesPerThread, 1, request.threads))) {}

  void run(const std::optional<ScoredUnit>& known, size_t task_count) override {
    if (!reset(known, /*memory_fraction=*/1)) return;
    Expander<Num> expander(context_);
    const bool finished = context_.marginal_map ? warm_up_for_map(expander) : warm_up_for_value(expander);
    if (finished) return;
    frontier_->freeze_cutoffs();
    if (task_count > 0) {
      frontier_->split(expander, task_count);
    } else {
      search_on_threads(expander);
    }
  }

  void run_task(const SubtreeTask& task, const std::optional<ScoredUnit>& known, double entries) override {
    // With no memory for open nodes the search is depth first, which leaves few tasks to hand back.
    if (!reset(known, /*memory_fraction=*/0)) return;
    Expander<Num> expander(context_);
    frontier_->freeze_cutoffs();
    SearchNode<Num> node = replay(task.path, expander);
    node.bound = std::min(node.bound, task.bound);
    frontier_->add(std::move(node));
    frontier_->search(/*thread=*/0, expander, entries);
  }

  SearchState state(bool with_tasks) const override {
    SearchState state = frontier_ ? frontier_->state(with_tasks) : SearchState{};
    // A search that was stopped before it had any node has proved nothing.
    const bool stopped_at_once =
        state.bound == -kInfinity && state.stats.nodes == 0 && control_.reason() != Reason::kNone;
    if (!frontier_ || stopped_at_once) state.bound = root_bound();
    state.stats.groups = int64_t(context_.variable_count() - network_.cards.size());
    state.stats.parts = Workspace::current()->parts;
    state.stats.improvements = stats_.improvements;
    state.stats.threads = stats_.threads;
    state.stats.entries = work_done();

    // Inside the search a unit has a state for every variable, but the caller wants only the unit variables'.
    if (state.incumbent && !state.incumbent->states.empty()) {
      std::vector<int> unit;
      for (int variable : network_.units) unit.push_back(state.incumbent->states[variable]);
      state.incumbent->states = std::move(unit);
    }
    return state;
  }

 private:
  // A node that has been expanded on the way to a task.
  struct ExpandedNode {
    DecisionPath path;
    std::vector<SearchNode<Num>> children;
  };

  // Starts a new frontier whose incumbent is `known`. Returns false if no unit is possible.
  bool reset(std::optional<ScoredUnit> known, double memory_fraction) {
    frontier_.reset();
    stats_ = {};
    if (!root_) build_root();
    if (known) known->score = round_score(known->score, context_);
    frontier_.emplace(context_, threads_, known, memory_fraction);
    return feasible_;
  }

  void build_root() {
    context_ = make_context(network_, request_);
    Subproblem<Num> root;
    Problem<Num>& problem = root;
    Problem<Num>& population = root.population;
    problem = make_problem<Num>(network_, request_, context_, /*mass_only=*/context_.marginal_map);
    feasible_ = reduce(problem);
    if (context_.has_min_share() && context_.all_weighted) {
      population = problem;
      population.payoffs.clear();
    } else if (context_.has_min_share()) {
      population = make_problem<Num>(network_, request_, context_, /*mass_only=*/true);
      feasible_ = feasible_ && reduce(population);
    }
    check_range<Num>();
    root_ = std::make_shared<const Subproblem<Num>>(std::move(root));
  }

  // Applies the reductions that change the context, which only a root may do. Returns false if no unit is
  // possible.
  bool reduce(Problem<Num>& problem) {
    auto collapse = [&] {
      Collapser<Num>(context_, problem, &context_).run();
      return Propagator<Num>(context_).simplify(problem);
    };
    if (!Propagator<Num>(context_).simplify(problem) || !collapse()) return false;
    const bool may_promote = context_.marginal_map && context_.techniques.promotion;
    if (may_promote && promote_determined_variables(problem, context_)) return collapse();
    return true;
  }

  Wide root_bound() const {
    return context_.marginal_map ? Wide(kInfinity) : round_score(context_.highest_value, context_);
  }

  // Searches briefly, and then runs local search. Returns true if that finishes the search.
  bool warm_up_for_value(Expander<Num>& expander) {
    frontier_->add(make_root_node(root_, root_bound()));
    if (frontier_->search_within(context_.techniques.warm_up_entries, expander)) return true;
    const double budget = frontier_->root_cost() * tuning::kLocalSearchCostFraction;
    improve_incumbent(expander, std::min(budget, tuning::kLocalSearchRunEntries));
    return false;
  }

  // Chooses the size of the mini-buckets, which cannot be told in advance. Each size is searched for a
  // while. The search then restarts with the next size, and goes back to the old nodes unless that closes a
  // fair part of the gap. The largest size is tried along other orders for as long as restarts pay. Returns
  // true if this finishes the search.
  bool warm_up_for_map(Expander<Num>& expander) {
    const Techniques& techniques = context_.techniques;
    const double table_count = double(root_->weights.size()) + 1;
    const double first_size = std::min(tuning::kFirstMiniBucketEntries, techniques.bound_entries);
    const double fitting_size = techniques.most_entries * tuning::kMiniBucketEntriesFraction / table_count;
    const double last_size = std::max(first_size, std::min(techniques.bound_entries, fitting_size));
    double budget = techniques.warm_up_entries;
    double size = first_size;
    int further_orders = 0;
    for (int restart = 0;; ++restart) {
      const SearchState before = frontier_->state();
      const double work_before = work_done();
      SearchNode<Num> root = make_root_node(root_, restart > 0 ? before.bound : root_bound());
      root.path = {Decision{restart, Decision::kRestart, int(size)}};
      OpenNodes<Num> earlier_nodes = frontier_->restart(std::move(root));
      frontier_->expand_one(expander, budget);
      const double root_work = work_done() - work_before;

      const SearchState after = frontier_->state();
      if (after.incumbent && after.bound <= after.incumbent->score) return true;
      bool has_paid = true;
      if (restart > 0 && after.incumbent) {
        const double gain = logarithm(before.bound) - logarithm(after.bound);
        const double required_gain =
            std::min(tuning::kRestartLogGain, tuning::kRestartGapFraction * (gain + log_gap()));
        has_paid = gain >= required_gain;
        if (!has_paid) frontier_->resume(std::move(earlier_nodes));
      }
      budget = std::min(tuning::kRestartBudgetOverRootWork * root_work,
                        techniques.warm_up_entries * tuning::kMaxWarmUpsPerRestart);
      if (search_while_gap_closes(expander, budget)) return true;

      if (size * tuning::kMiniBucketGrowth <= last_size) {
        size *= tuning::kMiniBucketGrowth;
      } else if (has_paid && further_orders < tuning::kMaxFurtherOrders) {
        size *= tuning::kGrowthForAnotherOrder;
        ++further_orders;
      } else {
        return false;
      }
    }
  }

  // Runs local search, and then searches in rounds until the budget is spent or a round closes too little of
  // the gap. Returns true if that finishes the search.
  bool search_while_gap_closes(Expander<Num>& expander, double budget) {
    const double round = budget * tuning::kRoundBudgetFraction;
    improve_incumbent(expander, round);
    double gap = log_gap();
    for (double remaining = budget; remaining > 0; remaining -= round) {
      if (frontier_->search_within(round, expander)) return true;
      const double previous_gap = std::exchange(gap, log_gap());
      if (gap > previous_gap * tuning::kMaxGapRatioPerRound) break;
    }
    return false;
  }

  // For marginal MAP, the gap between the logarithms of the bound and of the incumbent's score.
  double log_gap() const {
    const SearchState state = frontier_->state();
    return logarithm(state.bound) - (state.incumbent ? logarithm(state.incumbent->score) : kLogOfZero);
  }

  // Searches to the end. Between its turns at the tree, the calling thread runs local search, and limits the
  // time that goes into looking for an earlier unit that ties with a proven optimum.
  void search_on_threads(Expander<Num>& expander) {
    const Techniques& techniques = context_.techniques;
    const double min_interval = techniques.warm_up_entries * tuning::kWarmUpsBetweenLocalSearches;
    double next_local_search = work_done() + min_interval;
    double tie_search_limit = kInfinity;
    stats_.threads = frontier_->search_on_threads(expander, [&] {
      if (tie_search_limit == kInfinity && optimum_is_proven()) {
        const double allowance = work_done() * tuning::kTieSearchWorkFraction;
        tie_search_limit = work_done() + std::max(allowance, tuning::kMinTieSearchEntries);
      }
      if (work_done() > tie_search_limit) throw Stopped{Reason::kEffort};
      if (context_.marginal_map || !techniques.local_search) return tuning::kEntriesBetweenProofChecks;
      if (work_done() >= next_local_search) {
        const double spent = restart_local_search(expander);
        next_local_search = work_done() + std::max(spent * tuning::kTreeWorkOverLocalSearch, min_interval);
      }
      return 1 + std::min(next_local_search - work_done(), tuning::kEntriesBetweenProofChecks);
    });
  }

  // Whether the upper bound has come down to the incumbent's value, to within the resolution.
  bool optimum_is_proven() const {
    const SearchState state = frontier_->state();
    if (!state.incumbent) return false;
    // Local search may have scored its unit a little low, so the value is used wherever there is a unit.
    const ScoredUnit& incumbent = *state.incumbent;
    const Wide value = incumbent.states.empty() ? incumbent.score : round_score(incumbent.value, context_);
    if (context_.marginal_map) return state.bound <= value;
    return state.bound <= value + request_.resolution.gap_at(double(value));
  }

  // Runs local search from the incumbent.
  void improve_incumbent(Expander<Num>& expander, double entries) {
    if (!context_.techniques.local_search) return;
    LocalSearch<Num> local_search(context_, *root_, expander);
    stats_.improvements += local_search.run(*frontier_, frontier_->state().incumbent, entries);
  }

  // Runs local search from a random unit, and returns the entries spent. When this happens depends on the
  // threads, so its units are scored a little low. They serve for pruning and at a limit, but the unit that
  // wins always comes from the tree.
  double restart_local_search(Expander<Num>& expander) {
    const double work_before = work_done();
    const Wide penalty = Wide(context_.value_range()) * tuning::kLocalSearchPenalty;
    LocalSearch<Num> local_search(context_, *root_, expander);
    stats_.improvements +=
        local_search.run(*frontier_, std::nullopt, tuning::kLocalSearchRunEntries, penalty);
    return work_done() - work_before;
  }

  // Rebuilds the node at the end of a path, by expanding its ancestors again.
  SearchNode<Num> replay(const DecisionPath& path, Expander<Num>& expander) {
    constexpr const char* kForeignTask = "the task is not from this search";
    SearchNode<Num> node = make_root_node(root_, root_bound());
    std::span<const Decision> decisions = path;
    if (context_.marginal_map && !path.empty()) {
      require(path[0].variable == Decision::kRestart && path[0].state >= 1, kForeignTask);
      node.path = {path[0]};
      decisions = decisions.subspan(1);
    }
    for (size_t depth = 0; depth < decisions.size(); ++depth) {
      const bool cached = depth < ancestors_.size() && ancestors_[depth].path == node.path;
      if (!cached) {
        Subproblem<Num> problem = node.make_subproblem();
        NodeVisit<Num> visit{node.bound, node.cutoff()};
        const Expansion expansion = expander.expand(problem, visit);
        check_range<Num>();
        node.bound = visit.bound;
        ancestors_.resize(depth);
        ancestors_.push_back({node.path, make_children(node, std::move(problem), expansion, visit.cutoff)});
      }
      const std::vector<SearchNode<Num>>& children = ancestors_[depth].children;
      const Decision& decision = decisions[depth];
      require(size_t(decision.rank) < children.size(), kForeignTask);
      const Decision& rebuilt = children[decision.rank].path.back();
      require(rebuilt.variable == decision.variable && rebuilt.state == decision.state, kForeignTask);
      node = children[decision.rank];
      node.path.back() = decision;
    }
    return node;
  }

  const Network& network_;
  const SearchRequest& request_;
  Control& control_;
  SearchContext context_;
  const int threads_;
  bool feasible_ = false;
  std::shared_ptr<const Subproblem<Num>> root_;
  std::optional<Frontier<Num>> frontier_;
  // The nodes along the last task's path, most of which the next task shares.
  std::vector<ExpandedNode> ancestors_;
  SearchStats stats_;
};

// Adapts the sizes of tables to the memory limit and to the network's own tables.
void fit_table_sizes(Techniques& techniques, const Network& network, int64_t memory) {
  const double fitting_entries = double(memory) / tuning::kBytesPerBucketEntry;
  techniques.most_entries = std::min({techniques.most_entries, tuning::kMaxBucketEntries, fitting_entries});
  // Slicing a bucket that is one large table would copy all of it, to spare one pass over it.
  for (const Factor& factor : network.factors) {
    const double size = double(factor.values.size());
    if (size > tuning::kDefaultSliceEntries)
      techniques.slice_entries = std::max(techniques.slice_entries, tuning::kBucketOverTable * size);
  }
  techniques.slice_entries =
      std::min(techniques.slice_entries, techniques.most_entries / tuning::kMaxBucketOverSlice);
  techniques.sharpening_entries = std::min(techniques.sharpening_entries, techniques.most_entries);
  techniques.leaf_entries = std::min(techniques.leaf_entries, techniques.slice_entries);
}

}  // namespace

Search::Search(std::shared_ptr<const Network> network, SearchRequest request, int64_t memory)
    : network_(std::move(network)), request_(std::move(request)), control_(memory) {
  require(request_.threads >= 1, "a search needs a thread");
  fit_table_sizes(request_.techniques, *network_, memory);
  engine_ = std::make_unique<TypedEngine<double>>(*network_, request_, control_);
}

Search::~Search() {
  // The engine's tables need a workspace to be returned to.
  const Workspace workspace(control_);
  engine_.reset();
}

// Runs `action` until it ends or a limit stops it. Doubles are tried first. If any entry leaves their range,
// the work starts again in Wide numbers.
template <class Action>
SearchState Search::run_with_range_fallback(Action action) {
  Workspace workspace(control_);
  workspace.max_work = request_.max_work;
  while (true) {
    std::feclearexcept(FE_ALL_EXCEPT);
    try {
      action();
    } catch (const Stopped& stopped) {
      control_.stop(stopped.reason);
    } catch (const std::bad_alloc&) {
      control_.stop(Reason::kMemory);
    }
    const Reason reason = control_.reason();
    if (reason != Reason::kRange) return engine_->state(/*with_tasks=*/reason == Reason::kNone);

    control_.resume();
    engine_ = std::make_unique<TypedEngine<Wide>>(*network_, request_, control_);
  }
}

SearchState Search::run(const std::optional<ScoredUnit>& known, size_t task_count) {
  return run_with_range_fallback([&] { engine_->run(known, task_count); });
}

SearchState Search::run_task(const SubtreeTask& task, const std::optional<ScoredUnit>& known,
                             double entries) {
  SearchState state = run_with_range_fallback([&] { engine_->run_task(task, known, entries); });
  if (control_.reason() != Reason::kNone) state.bound = std::min(state.bound, task.bound);
  return state;
}

SearchState Search::progress() const { return engine_->state(/*with_tasks=*/false); }

}  // namespace unitselect
