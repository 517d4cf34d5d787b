// The rounds of chain_search.hpp.
#include "units/chain/chain_search.hpp"

#include "units/chain/link_order.hpp"
#include "units/chain/tuning.hpp"
#include "units/chain/work_estimate.hpp"

namespace unitselect {
namespace {

// Chains are numbered as they are tried, and take the styles in turn.
const tuning::chain::Style& style_of(size_t number) {
  return tuning::chain::kStyles[number % tuning::chain::kStyles.size()];
}

}  // namespace

ChainSearch::ChainSearch(Network network, Resolution resolution, int threads, double warm_up_work,
                         int64_t memory)
    : control(memory),
      network_(std::move(network)),
      warm_up_work_(warm_up_work),
      incumbent_(network_, resolution),
      pieces_reservation_(control) {
  const int64_t fitting_threads = std::clamp<int64_t>(memory / tuning::kMinBytesPerThread, 1, threads);
  for (int64_t thread = 0; thread < fitting_threads; ++thread) buffers_.emplace_back(control);
}

void ChainSearch::run(double known_value, double max_work) {
  const KeptFloatFlags kept_flags;
  std::feclearexcept(FE_ALL_EXCEPT);
  const Workspace workspace(control);
  incumbent_.raise_to(known_value);
  if (has_given_up_) give_up();
  try {
    while (!run_round(max_work)) {
      if (work_done() >= max_work) throw Stopped{Reason::kEffort};
    }
  } catch (const Stopped& stopped) {
    earlier_work_ += work_done();
    // Any other limit may have cost the search some of its nodes.
    has_given_up_ |= stopped.reason != Reason::kEffort;
    throw;
  } catch (const std::bad_alloc&) {
    has_given_up_ = true;
    throw;
  }
  check_double_range();
  counters.bound = incumbent_.value();
}

void ChainSearch::give_up() {
  has_given_up_ = true;
  throw Stopped{Reason::kEffort};
}

// Returns whether the incumbent is proven.
bool ChainSearch::run_round(double max_work) {
  using namespace tuning::chain;
  const double work_before = total_work();
  if (work_before >= warm_up_work_) {
    threads_used_ = int(buffers_.size());
    incumbent_.allow_gap();
  }
  const bool has_had_fair_trial =
      chains_tried_ >= kStyles.size() && (!best_.chain || work_before > kFairTrialWork);
  if (has_had_fair_trial && best_.estimate > kHopelessWork) give_up();
  if (planning_is_due()) {
    // Planning is cut off at the end of a turn, whereas the search pauses between two of its steps.
    Workspace::current()->max_work = max_work;
    try_new_chains();
    Workspace::current()->max_work = kInfinity;
    planning_work_ += total_work() - work_before;
  }
  if (!best_.chain) return false;
  if (best_.chain->start.empty()) return true;  // No unit is possible.
  if (!search_) search_.emplace(*best_.chain, incumbent_, buffers_, control, counters);
  const double round = kRoundWorkFraction * std::max(work_before, warm_up_work_);
  return search_->run(threads_used_, std::clamp(max_work - work_done(), 0.0, round));
}

// Planning gets a small part of all the work that is expected. It may take a larger part of the work so far,
// since a better chain is worth most at the start.
bool ChainSearch::planning_is_due() const {
  using namespace tuning::chain;
  const double work = total_work();
  const double allowance =
      std::min({kPlanningFraction * std::max(best_.estimate, work), kEarlyPlanningFraction * work,
                kEarlyPlanningWork + kPlanningFraction * work});
  return !best_.chain || planning_work_ < allowance;
}

// Builds a new chain on each thread, and changes to the best of them if it is plainly better.
void ChainSearch::try_new_chains() {
  const double budget = tuning::chain::kSampleWorkFraction * total_work();
  if (best_.chain) revise_estimate(budget);
  const double estimate_to_beat = best_.estimate / tuning::chain::kMinGainToChange;
  std::vector<Candidate> candidates(std::min(size_t(threads_used_), tuning::chain::kStyles.size()));
  for (size_t index = 0; index < candidates.size(); ++index) prepare_pieces(chains_tried_ + index);
  const double work_left = Workspace::current()->max_work - work_done();
  share_tasks(threads_used_, candidates.size(), control, [&](int thread, size_t index) {
    std::optional<Workspace> workspace;
    if (thread > 0) workspace.emplace(control).max_work = work_left;
    try {
      candidates[index] = make_candidate(chains_tried_ + index, estimate_to_beat, budget, buffers_[thread]);
    } catch (const Stopped& stopped) {
      // Another chain may yet fit.
      if (stopped.reason != Reason::kMemory || control.reason() != Reason::kNone) throw;
    }
    check_double_range();
  });
  chains_tried_ += candidates.size();

  Candidate& newest = *std::ranges::min_element(candidates, {}, &Candidate::estimate);
  if (newest.estimate >= estimate_to_beat) return;
  search_.reset();
  best_ = std::move(newest);
  value_at_estimate_ = incumbent_.value();
  work_at_estimate_ = total_work();
}

// Estimates the best chain again, if its rivals would have a better incumbent or a larger sample than it had.
void ChainSearch::revise_estimate(double budget) {
  const bool sample_is_stale = total_work() > tuning::chain::kSampleGrowth * work_at_estimate_;
  if (incumbent_.value() <= value_at_estimate_ && !sample_is_stale) return;
  value_at_estimate_ = incumbent_.value();
  work_at_estimate_ = total_work();
  Brancher brancher(*best_.chain, buffers_[0]);
  best_.estimate = estimate_work(brancher, incumbent_, kInfinity, budget);
}

ChainSearch::Candidate ChainSearch::make_candidate(size_t number, double max_estimate, double budget,
                                                   PanelBuffers& buffers) {
  using namespace tuning::chain;
  const Style& style = style_of(number);
  const std::vector<ChainPiece>& pieces = pieces_.at(style.max_separator_entries);
  if (std::ranges::any_of(pieces, [](const ChainPiece& piece) { return piece.entry_count() == 0; }))
    return {std::make_unique<Chain>(control), 0};
  if (pieces.size() > kMaxLinks) return {};

  const double max_entries = std::min({kMaxChainEntries, double(control.memory()) / kBytesPerChainEntry,
                                       max_estimate / kMinWorkPerChainEntry});
  std::unique_ptr<Chain> chain = build_chain(order_pieces(network_, pieces, style, /*seed=*/number),
                                             network_.cards, max_entries, control);
  if (!chain) return {};
  if (chain->start.empty()) return {std::move(chain), 0};
  Brancher brancher(*chain, buffers);
  if (!best_.chain) ChainHeuristics(brancher, incumbent_).dive();
  const double estimate = estimate_work(brancher, incumbent_, max_estimate, budget);
  return {std::move(chain), estimate};
}

// Builds the pieces for a chain, unless an earlier one had the same.
void ChainSearch::prepare_pieces(size_t number) {
  const size_t max_separator_entries = style_of(number).max_separator_entries;
  if (pieces_.contains(max_separator_entries)) return;
  if (!tree_) tree_.emplace(network_, buffers_[0]);
  if (tree_->is_too_wide()) give_up();
  pieces_.emplace(max_separator_entries, tree_->pieces(max_separator_entries, buffers_[0]));
  size_t bytes = 0;
  for (const auto& [limit, pieces] : pieces_) {
    for (const ChainPiece& piece : pieces)
      bytes += sizeof(ChainEntry) * piece.entry_count() + sizeof(EntryKey) * piece.scope.keys.size();
  }
  // The tree holds about as much as one set of pieces.
  pieces_reservation_.grow_to(int64_t(bytes + bytes / pieces_.size()));
}

}  // namespace unitselect
