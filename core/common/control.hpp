// The limits of one call into the core: its deadline, its memory budget, and interruption by the caller.
//
// Long work calls `Control::check` often, and reserves memory before it allocates any. Work that passes a
// limit unwinds by throwing Stopped, and whoever catches that returns the best result so far.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <thread>
#include <utility>

#include "common/float_flags.hpp"
#include "common/tuning.hpp"

namespace unitselect {

// Why work was stopped.
enum class Reason {
  kNone,
  kTime,
  kMemory,
  kInterrupt,
  kEffort,  // A budget that is counted in work, and not in seconds, ran out.
  kRange,   // A double overflowed or underflowed.
};

struct Stopped {
  Reason reason;
};

// All threads of a call share one Control. The first reason to stop is the one that is kept.
class Control {
 public:
  explicit Control(int64_t bytes) : memory_limit_(bytes) {}

  // Starts the clock. `poll` runs from time to time on the thread that calls this, and returns false to stop
  // the work.
  void start(double seconds, std::function<bool()> poll) {
    deadline_ = now() + seconds;
    next_poll_ = now() + tuning::common::kSecondsBetweenPolls;
    poll_ = std::move(poll);
    polling_thread_ = std::this_thread::get_id();
    resume();
  }

  // Throws Stopped if the deadline has passed, the poll says so, or any thread has called `stop`.
  void check() {
    const double time = now();
    if (time >= deadline_) stop(Reason::kTime);
    if (reason() == Reason::kNone && std::this_thread::get_id() == polling_thread_ && time >= next_poll_) {
      next_poll_ = time + tuning::common::kSecondsBetweenPolls;
      const KeptFloatFlags kept_flags;
      if (poll_ && !poll_()) stop(Reason::kInterrupt);
    }
    if (reason() != Reason::kNone) throw Stopped{reason()};
  }

  void stop(Reason why) {
    Reason expected = Reason::kNone;
    reason_.compare_exchange_strong(expected, why);
  }
  void resume() { reason_ = Reason::kNone; }
  Reason reason() const { return reason_.load(std::memory_order_relaxed); }

  // Takes bytes from the memory budget, or takes nothing and returns false.
  bool try_reserve(int64_t bytes) {
    if (reserved_.fetch_add(bytes, std::memory_order_relaxed) + bytes <= memory_limit_) return true;
    release(bytes);
    return false;
  }
  void release(int64_t bytes) { reserved_.fetch_sub(bytes, std::memory_order_relaxed); }
  int64_t reserved() const { return reserved_.load(std::memory_order_relaxed); }
  // The whole budget, in bytes.
  int64_t memory() const { return memory_limit_; }

 private:
  static double now() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
  }

  double deadline_ = 0;
  double next_poll_ = 0;
  const int64_t memory_limit_;
  std::function<bool()> poll_;
  std::thread::id polling_thread_;
  std::atomic<Reason> reason_{Reason::kNone};
  std::atomic<int64_t> reserved_{0};
};

// A part of the memory budget, held for as long as a growing structure lives.
class Reservation {
 public:
  explicit Reservation(Control& control) : control_(control) {}
  Reservation(const Reservation&) = delete;
  ~Reservation() { control_.release(bytes_); }

  // Throws Stopped if the budget has too little left. A reservation never shrinks.
  void grow_to(int64_t bytes) {
    if (bytes <= bytes_) return;
    if (!control_.try_reserve(bytes - bytes_)) throw Stopped{Reason::kMemory};
    bytes_ = bytes;
  }

 private:
  Control& control_;
  int64_t bytes_ = 0;
};

}  // namespace unitselect
