// The chain search: the unit with the highest value, by branch and bound along a chain (see chain.hpp).
//
// It suits networks whose variables have many states and whose tables are mostly zeros. The time is
// exponential in the links at worst, and two chains of one network can differ a thousandfold. So it works in
// rounds of growing length. A round may build new chains (pieces.hpp, link_order.hpp) and estimate their work
// (work_estimate.hpp), and then goes on with the search of the best so far (depth_first.hpp).
//
// All of this is counted in table entries, as the tree search's work is. It computes only in doubles.
#pragma once

#include <map>

#include "units/chain/depth_first.hpp"
#include "units/chain/pieces.hpp"

namespace unitselect {

class ChainSearch {
 public:
  // The network must have unit variables and one payoff. The first `warm_up_work` is done on one thread, and
  // is the same in every run.
  ChainSearch(Network network, Resolution resolution, int threads, double warm_up_work, int64_t memory);

  // Looks for a unit that beats `known_value`, and goes on from where the last call stopped. Throws Stopped,
  // for the effort, after about `max_work` on each thread, or if it finds no chain that it could finish.
  void run(double known_value, double max_work);

  // Whether another call would be of no use.
  bool has_given_up() const { return has_given_up_; }
  int threads_used() const { return threads_used_; }
  const ChainIncumbent& incumbent() const { return incumbent_; }

  Control control;
  ProgressCounters counters;

 private:
  struct Candidate {
    std::unique_ptr<Chain> chain;  // Null if it would be too large.
    double estimate = kInfinity;
  };

  bool run_round(double max_work);
  bool planning_is_due() const;
  void try_new_chains();
  void revise_estimate(double budget);
  Candidate make_candidate(size_t number, double max_estimate, double budget, PanelBuffers& buffers);
  void prepare_pieces(size_t number);
  [[noreturn]] void give_up();
  double total_work() const { return earlier_work_ + work_done(); }

  const Network network_;
  const double warm_up_work_;
  ChainIncumbent incumbent_;
  std::deque<PanelBuffers> buffers_;  // For each thread.
  int threads_used_ = 1;
  double earlier_work_ = 0;  // In the calls before this one.
  bool has_given_up_ = false;

  std::optional<PieceTree> tree_;
  std::map<size_t, std::vector<ChainPiece>> pieces_;  // For each limit on their separators.
  Reservation pieces_reservation_;
  size_t chains_tried_ = 0;
  double planning_work_ = 0;

  Candidate best_;
  // The incumbent's value and the total work, when the best chain's estimate was made.
  double value_at_estimate_ = 0;
  double work_at_estimate_ = 0;
  std::optional<DepthFirstSearch> search_;  // Of the best chain.
};

}  // namespace unitselect
