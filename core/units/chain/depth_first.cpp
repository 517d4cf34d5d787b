// The threads of depth_first.hpp, and the nodes that they hand to each other.
#include "units/chain/depth_first.hpp"

#include <condition_variable>
#include <deque>

#include "units/chain/heuristics.hpp"
#include "units/chain/tuning.hpp"

namespace unitselect {
namespace {

using ChainNodes = std::vector<ChainNode>;

double highest_bound(std::span<const ChainNode> nodes) {
  double bound = -kInfinity;
  for (const ChainNode& node : nodes) bound = std::max(bound, node.bound);
  return bound;
}

}  // namespace

// The nodes that no thread has, and an upper bound on those that each has.
class DepthFirstSearch::SharedNodes {
 public:
  SharedNodes(ChainNode root, int threads, Control& control) : control_(control), bounds_(threads) {
    tasks_.push_back({std::move(root)});
  }

  // Returns some nodes of one level, or none once the search is over or paused. The thread must have no
  // others left.
  ChainNodes take(int thread) {
    std::unique_lock lock(mutex_);
    bounds_[thread].reset();
    ++idle_threads_;
    while (tasks_.empty() && !paused_ && is_being_searched()) {
      changed_.wait_for(lock, tuning::common::kWaitBetweenChecks);
      lock.unlock();
      control_.check();
      lock.lock();
    }
    if (tasks_.empty() || paused_) {
      changed_.notify_all();
      return {};
    }
    --idle_threads_;
    ChainNodes nodes = std::move(tasks_.back());
    tasks_.pop_back();
    bounds_[thread] = highest_bound(nodes);
    return nodes;
  }

  bool wants_nodes() {
    if (idle_threads_.load(std::memory_order_relaxed) == 0) return false;
    const std::lock_guard lock(mutex_);
    return tasks_.empty();
  }

  void give(ChainNodes nodes) {
    const std::lock_guard lock(mutex_);
    tasks_.push_back(std::move(nodes));
    changed_.notify_all();
  }

  // Takes a new bound on a thread's nodes, and returns that on all that are left.
  double lower_bound_to(int thread, double bound) {
    const std::lock_guard lock(mutex_);
    bounds_[thread] = bound;
    for (const std::optional<double>& other : bounds_) bound = std::max(bound, other.value_or(-kInfinity));
    for (const ChainNodes& task : tasks_) bound = std::max(bound, highest_bound(task));
    return bound;
  }

  void pause() { paused_ = true; }
  bool paused() const { return paused_; }

  // These two are for when no thread is running.
  void resume() {
    paused_ = false;
    idle_threads_ = 0;
  }
  bool empty() const { return tasks_.empty(); }

 private:
  bool is_being_searched() const { return std::ranges::any_of(bounds_, &std::optional<double>::has_value); }

  Control& control_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::vector<ChainNodes> tasks_;
  std::vector<std::optional<double>> bounds_;  // For each thread that has nodes.
  std::atomic<int> idle_threads_ = 0;
  std::atomic<bool> paused_ = false;
};

// One thread of the search.
class DepthFirstSearch::Searcher {
 public:
  Searcher(const Chain& chain, ChainIncumbent& incumbent, SharedNodes& shared, int thread, double memory,
           PanelBuffers& buffers, ProgressCounters& counters)
      : chain_(chain),
        incumbent_(incumbent),
        shared_(shared),
        thread_(thread),
        counters_(counters),
        brancher_(chain, buffers),
        heuristics_(brancher_, incumbent),
        reservation_(Workspace::current()->control),
        cut_bytes_per_level_(
            std::min(tuning::chain::kCutMemoryFraction * memory, tuning::chain::kMaxCutBytes) /
            double(chain.links.size())),
        levels_(chain.links.size() + 1) {}

  void run(double max_work) {
    const double start = work_done();
    work_limit_ = start + max_work;
    next_report_ = start;
    ascent_allowance_ += tuning::chain::kHeuristicWorkFraction * max_work;
    for (ChainNodes nodes = shared_.take(thread_); !nodes.empty(); nodes = shared_.take(thread_)) {
      if (!search(std::move(nodes))) pause();
    }
    counters_.nodes += std::exchange(new_nodes_, 0);
  }

 private:
  // What is kept for the nodes that have passed the same number of links.
  struct Level {
    ChainNodes waiting;            // The most promising last.
    ChainNodes batch;              // Those whose children are being searched.
    bool batch_is_shared = false;  // Whether another thread has nodes below the batch.
    DominanceCuts cuts;
    double nodes_searched = 0;
    double work = 0;              // In the subtrees of those nodes.
    double children_entries = 0;  // Of the children of those nodes.
  };

  // Hands back all nodes that are waiting. The deepest go last, and so are taken first.
  void pause() {
    shared_.pause();
    for (Level& level : levels_) {
      level.batch.clear();
      if (!level.waiting.empty()) shared_.give(std::exchange(level.waiting, {}));
    }
    node_bytes_ = 0;
  }

  // Searches below some nodes of one level. Returns false if it is time to pause.
  bool search(ChainNodes nodes) {
    const size_t depth = nodes[0].choices.size();
    if (depth == chain_.links.size()) {
      offer_best(nodes);
      return true;
    }
    Level& level = levels_[depth];
    const double bytes = double(sizeof(ChainEntry) * entry_count(nodes));
    node_bytes_ += bytes;
    reservation_.grow_to(int64_t(node_bytes_ + cut_bytes_));
    level.waiting = std::move(nodes);
    std::ranges::stable_sort(level.waiting, {},
                             [](const ChainNode& node) { return node.estimate(tuning::chain::kOptimism); });
    while (!level.waiting.empty()) {
      if (work_done() > work_limit_ || shared_.paused()) return false;
      if (work_done() >= next_report_) report_progress();
      take_batch(level);
      if (level.batch.empty()) break;
      if (shared_.wants_nodes()) hand_over_nodes();
      if (!search_batch(depth)) return false;
    }
    node_bytes_ -= bytes;
    return true;
  }

  // The first batches of a level are small, so that their cuts may prune the later ones.
  void take_batch(Level& level) {
    const double entries_per_node = 1 + level.children_entries / std::max(level.nodes_searched, 1.0);
    const double fitting = tuning::chain::kMaxBatchEntries / entries_per_node;
    const double size = std::min({tuning::chain::kMaxBatchNodes, level.nodes_searched, fitting});
    level.batch_is_shared = false;
    do {
      ChainNode& node = level.waiting.back();
      if (node.bound > incumbent_.value_to_beat()) level.batch.push_back(std::move(node));
      level.waiting.pop_back();
    } while (double(level.batch.size() + 1) <= size && !level.waiting.empty());
  }

  // Searches below the batch of a level, and then makes a cut of each of its nodes.
  bool search_batch(size_t depth) {
    Level& level = levels_[depth];
    ascend_from(*std::ranges::max_element(level.batch, {}, &ChainNode::mean));
    const double work_before = work_done() - ascent_work_;
    const size_t last_link = brancher_.last_of_stage(depth);
    ChainNodes children = brancher_.children_of(
        level.batch, {incumbent_.value_to_beat(), heuristics_.weights_of_rest(last_link), &level.cuts,
                      &levels_[last_link + 1].cuts});
    std::erase_if(level.batch, [](const ChainNode& node) { return node.entries.empty(); });
    new_nodes_ += int64_t(level.batch.size());
    level.children_entries += double(entry_count(children));
    if (!children.empty() && !search(std::move(children))) return false;

    level.work += work_done() - ascent_work_ - work_before;
    level.nodes_searched += double(level.batch.size());
    if (!level.batch_is_shared && !level.batch.empty()) make_cuts(level);
    level.batch.clear();
    return true;
  }

  void make_cuts(Level& level) {
    std::vector<const SparseVector*> finished;
    for (const ChainNode& node : level.batch) finished.push_back(&node.entries);
    cut_bytes_ -= level.cuts.bytes();
    level.cuts.add(finished, incumbent_.value_to_beat(), level.work / level.nodes_searched,
                   cut_bytes_per_level_);
    cut_bytes_ += level.cuts.bytes();
  }

  void offer_best(const ChainNodes& units) {
    const ChainNode& best = *std::ranges::max_element(units, {}, &ChainNode::bound);
    incumbent_.offer(best.bound, chain_, best.choices);
    ascend(best.choices);
  }

  // Runs coordinate ascent from a node that, with the later choices of the best unit, beats the incumbent.
  void ascend_from(const ChainNode& node) {
    if (heuristics_.has_unit() && node.mean > incumbent_.value_to_beat()) ascend(node.choices);
  }

  void ascend(const LinkChoices& choices) {
    const double work_before = work_done();
    if (ascent_work_ > ascent_allowance_) return;
    heuristics_.coordinate_ascent(choices);
    ascent_work_ += work_done() - work_before;
  }

  // Gives away every other node of the shallowest level that has any waiting.
  void hand_over_nodes() {
    const auto level =
        std::ranges::find_if(levels_, [](const Level& other) { return !other.waiting.empty(); });
    if (level == levels_.end()) return;
    for (auto above = levels_.begin(); above != level; ++above) above->batch_is_shared = true;
    ChainNodes nodes = std::exchange(level->waiting, {});
    ChainNodes given;
    for (size_t index = 0; index < nodes.size(); ++index)
      (index % 2 == 0 ? given : level->waiting).push_back(std::move(nodes[index]));
    shared_.give(std::move(given));
  }

  // Every node of a batch has been expanded when this is called, so only the waiting ones are open.
  void report_progress() {
    next_report_ = work_done() + tuning::chain::kWorkBetweenReports;
    double bound = -kInfinity;
    for (const Level& level : levels_) bound = std::max(bound, highest_bound(level.waiting));
    bound = shared_.lower_bound_to(thread_, bound);
    counters_.bound = std::min(counters_.bound.load(), std::max(bound, incumbent_.value()));
    counters_.nodes += std::exchange(new_nodes_, 0);
  }

  const Chain& chain_;
  ChainIncumbent& incumbent_;
  SharedNodes& shared_;
  const int thread_;
  ProgressCounters& counters_;
  Brancher brancher_;
  ChainHeuristics heuristics_;
  Reservation reservation_;
  const double cut_bytes_per_level_;
  std::vector<Level> levels_;  // By the number of links passed.
  double ascent_allowance_ = 0;
  double work_limit_ = 0;
  double next_report_ = 0;
  double ascent_work_ = 0;
  double node_bytes_ = 0;
  double cut_bytes_ = 0;
  int64_t new_nodes_ = 0;  // Since the last report.
};

DepthFirstSearch::DepthFirstSearch(const Chain& chain, ChainIncumbent& incumbent,
                                   std::deque<PanelBuffers>& buffers, Control& control,
                                   ProgressCounters& counters)
    : chain_(chain),
      incumbent_(incumbent),
      buffers_(buffers),
      control_(control),
      counters_(counters),
      shared_(std::make_unique<SharedNodes>(ChainNode{chain.start, {}}, int(buffers.size()), control)),
      searchers_(int(buffers.size())) {}

DepthFirstSearch::~DepthFirstSearch() = default;

bool DepthFirstSearch::run(int threads, double work) {
  shared_->resume();
  const double memory = double(control_.memory()) / double(searchers_.size());
  run_on_threads(threads, control_, [&](int thread) {
    std::optional<Workspace> workspace;
    if (thread > 0) workspace.emplace(control_);
    std::unique_ptr<Searcher>& searcher = searchers_[thread];
    if (!searcher)
      searcher = std::make_unique<Searcher>(chain_, incumbent_, *shared_, thread, memory, buffers_[thread],
                                            counters_);
    searcher->run(work);
  });
  if (control_.reason() != Reason::kNone) throw Stopped{control_.reason()};
  return shared_->empty();
}

}  // namespace unitselect
