// The exact search of one chain, by depth-first branch and bound.
//
// Each level of the search is a stage of the chain. It takes its nodes in batches, which fill panels. A node
// is pruned by its upper bound (brancher.hpp) or by a dominance cut (dominance_cuts.hpp).
//
// A thread that has nothing to do waits for another to hand over half of the nodes at its shallowest level.
// Each thread has its own cuts.
#pragma once

#include <deque>

#include "common/threads.hpp"
#include "units/chain/incumbent.hpp"
#include "units/chain/panel.hpp"

namespace unitselect {

class DepthFirstSearch {
 public:
  // There are `buffers` for each thread that may run. It keeps the nodes and the bound in `counters` up to
  // date.
  DepthFirstSearch(const Chain& chain, ChainIncumbent& incumbent, std::deque<PanelBuffers>& buffers,
                   Control& control, ProgressCounters& counters);
  ~DepthFirstSearch();

  // Searches until the incumbent is proven, and returns true, or pauses after about `work` on each thread.
  // Throws Stopped at a limit, and cannot go on after that.
  bool run(int threads, double work);

 private:
  class SharedNodes;
  class Searcher;

  const Chain& chain_;
  ChainIncumbent& incumbent_;
  std::deque<PanelBuffers>& buffers_;
  Control& control_;
  ProgressCounters& counters_;
  std::unique_ptr<SharedNodes> shared_;
  std::vector<std::unique_ptr<Searcher>> searchers_;  // For each thread, once it has run.
};

}  // namespace unitselect
