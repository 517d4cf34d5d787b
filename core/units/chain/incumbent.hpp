// The best unit that a chain search has found. All its chains and threads share it.
#pragma once

#include <atomic>
#include <cmath>
#include <mutex>

#include "common/float_flags.hpp"
#include "common/resolution.hpp"
#include "units/chain/chain.hpp"
#include "units/chain/tuning.hpp"
#include "units/tables/workspace.hpp"

namespace unitselect {

// Throws Stopped if a number on this thread has left the range of a double.
inline void check_double_range() {
  if (double_left_range()) throw Stopped{Reason::kRange};
}

class ChainIncumbent {
 public:
  ChainIncumbent(const Network& network, Resolution resolution)
      : unit_variable_count_(network.units.size()), resolution_(resolution) {
    const auto [lowest, highest] = std::ranges::minmax(network.payoffs[0].values);
    below_every_unit_ = lowest - std::abs(lowest) - 1;
    cancellation_error_ = tuning::chain::kCancellationError * std::max(0.0, std::min(highest, -lowest));
    update_value_to_beat();
  }

  // Makes a unit the incumbent if its value is above `value_to_beat`.
  void offer(double value, const Chain& chain, const LinkChoices& choices) {
    check_double_range();
    const std::lock_guard lock(mutex_);
    if (value <= value_to_beat_) return;
    value_ = value;
    states_.resize(unit_variable_count_);
    for (size_t link = 0; link < choices.size(); ++link) {
      for (const auto& [position, state] : chain.links[link].choices[choices[link]])
        states_[position] = state;
    }
    update_value_to_beat();
  }

  // Takes a value that some other search has reached. No thread may be searching.
  void raise_to(double known_value) {
    value_ = std::max(value_.load(), known_value);
    states_.clear();
    update_value_to_beat();
  }

  // From here on, a value within the resolution of the incumbent's counts as a tie.
  void allow_gap() {
    const std::lock_guard lock(mutex_);
    allows_gap_ = true;
    update_value_to_beat();
  }

  // A value that is no higher than this ties with the incumbent, or is worse. It is always finite.
  double value_to_beat() const { return value_to_beat_.load(std::memory_order_relaxed); }
  double below_every_unit() const { return below_every_unit_; }
  double value() const { return value_; }
  // Empty until a unit beats the last known value. No thread may be searching.
  const std::vector<int>& states() const { return states_; }

 private:
  void update_value_to_beat() {
    if (value_ == -kInfinity) {
      value_to_beat_ = below_every_unit_;
      return;
    }
    const double gap = allows_gap_ ? resolution_.gap_at(value_) : 0;
    const double tie = tuning::chain::kTieTolerance * std::abs(value_);
    value_to_beat_ = value_ + std::max({tie, cancellation_error_, gap});
  }

  const size_t unit_variable_count_;
  const Resolution resolution_;
  double below_every_unit_;
  double cancellation_error_;
  std::mutex mutex_;
  bool allows_gap_ = false;
  std::atomic<double> value_ = -kInfinity;
  std::atomic<double> value_to_beat_;
  std::vector<int> states_;
};

}  // namespace unitselect
