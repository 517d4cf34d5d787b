// What the bindings of all extensions share: running without the GIL, limits, and conversions to Python
// values.
//
// Only a bindings.cpp includes this. Release the GIL with the helpers here and never with nanobind's own
// guards, which abort a Python that is exiting.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/vector.h>

#include <exception>
#include <memory>
#include <optional>
#include <string>
#include <tuple>
#include <vector>

#include "common/control.hpp"
#include "common/network.hpp"
#include "common/platform.hpp"
#include "common/resolution.hpp"
#include "common/threads.hpp"
#include "common/wide.hpp"

namespace nb = nanobind;

namespace unitselect {

// Makes a call that takes or holds the GIL, and is safe while Python exits.
//
// An exiting Python ends a daemon thread that asks for the GIL by unwinding its stack. That aborts at the
// first destructor, and would free Python's objects without the GIL. So the thread waits here for the process
// to end, as it does of itself from Python 3.14.
template <class Call>
void call_or_wait_for_exit(Call call) {
  try {
    call();
  } catch (...) {
    // Only an unwinding from outside C++ has no exception object.
    if (std::current_exception()) throw;
    for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
  }
}

// Releases the GIL for as long as it lives.
class GilRelease {
 public:
  GilRelease() : state_(PyEval_SaveThread()) {}
  GilRelease(const GilRelease&) = delete;
  ~GilRelease() { acquire(); }

  // Takes the GIL back for one call. Only the thread that released it may do so.
  template <class Call>
  void with_gil(Call call) const {
    acquire();
    try {
      call_or_wait_for_exit(call);
    } catch (...) {
      PyEval_SaveThread();
      throw;
    }
    PyEval_SaveThread();
  }

 private:
  void acquire() const {
    call_or_wait_for_exit([&] { PyEval_RestoreThread(state_); });
  }

  PyThreadState* const state_;
};

// Returns what `work` does, which runs without the GIL and has no limits.
template <class Work>
auto run_without_gil(Work work) {
  const GilRelease released_gil;
  return work();
}

// Runs `action` without the GIL for at most `seconds`, and returns why it was stopped, or None. Each poll
// takes the GIL back to look for signals and to call `report`. Ctrl-C is a reason like the others, so that
// the caller keeps what was found. Any other exception from `report` is raised again.
template <class Action, class Report>
std::optional<std::string> run_with_limits(Control& control, double seconds, Action action, Report report) {
  std::exception_ptr failure;
  try {
    const GilRelease released_gil;
    control.start(seconds, [&] {
      bool keep_going = false;
      released_gil.with_gil([&] {
        try {
          if (PyErr_CheckSignals()) throw nb::python_error();
          report();
          keep_going = true;
        } catch (const nb::python_error& error) {
          if (!error.matches(PyExc_KeyboardInterrupt)) failure = std::current_exception();
        }
      });
      return keep_going;
    });
    action();
  } catch (const Stopped& stopped) {
    control.stop(stopped.reason);
  } catch (const std::bad_alloc&) {
    control.stop(Reason::kMemory);
  }
  if (failure) std::rethrow_exception(failure);
  // In the order of Reason.
  constexpr const char* kReasonNames[] = {"", "time", "memory", "interrupt", "effort", "range"};
  if (control.reason() == Reason::kNone) return std::nullopt;
  return kReasonNames[int(control.reason())];
}

// One call under limits, which Python gives as the tuple (threads, seconds, memory, progress).
struct LimitedCall {
  explicit LimitedCall(const nb::tuple& limits)
      : threads(nb::cast<int>(limits[0])),
        seconds(nb::cast<double>(limits[1])),
        control(nb::cast<int64_t>(limits[2])),
        progress(limits[3]) {}

  // Runs `action` within the limits, and returns why it was stopped, or None.
  template <class Action>
  std::optional<std::string> operator()(Action action) {
    return run_with_limits(control, seconds, action, [&] {
      if (!progress.is_none()) progress(counters.nodes.load(), counters.best.load(), counters.bound.load());
    });
  }

  const int threads;
  const double seconds;
  Control control;
  const nb::object progress;
  ProgressCounters counters;
};

// Copies Python's factors, each of which is a tuple (scope, table, conditional, weighted).
std::vector<Factor> read_factors(nb::iterable items) {
  using Values = nb::ndarray<const double, nb::c_contig, nb::device::cpu>;
  std::vector<Factor> factors;
  for (nb::handle item : items) {
    const Values values = nb::cast<Values>(item[1]);
    std::vector<double> copy;
    reserve_to_fill(copy, values.size());
    copy.assign(values.data(), values.data() + values.size());
    factors.push_back({nb::cast<std::vector<int>>(item[0]), std::move(copy), nb::cast<bool>(item[2]),
                       nb::cast<bool>(item[3])});
  }
  return factors;
}

// Reads the parts of a network, and validates it.
inline Network read_network(std::vector<int> cards, nb::iterable factors, nb::iterable payoffs,
                            std::vector<int> units) {
  Network network{std::move(cards), read_factors(factors), read_factors(payoffs), std::move(units)};
  network.validate();
  return network;
}

// A Wide number as the Python tuple (mantissa, scale), which can be sent to other machines.
using PlainWide = std::pair<double, int64_t>;

inline PlainWide plain(Wide number) { return {number.mantissa, number.scale}; }
inline Wide from_plain(PlainWide number) {
  return {number.first, std::clamp(number.second, Wide::kZeroScale, Wide::kInfiniteScale)};
}

// Before version 16, Clang cannot make an aggregate by std::make_from_tuple.
inline Resolution read_resolution(const std::tuple<double, double, double>& fields) {
  return {std::get<0>(fields), std::get<1>(fields), std::get<2>(fields)};
}

// A one-dimensional NumPy array that is returned to Python.
template <class Item>
using Output = nb::ndarray<nb::numpy, Item, nb::ndim<1>>;

// Hands a vector's memory over to a NumPy array, without a copy.
template <class Item>
Output<Item> to_numpy(std::vector<Item> items) {
  auto storage = std::make_unique<std::vector<Item>>(std::move(items));
  nb::capsule owner(storage.get(),
                    [](void* vector) noexcept { delete static_cast<std::vector<Item>*>(vector); });
  auto* vector = storage.release();
  return Output<Item>(vector->data(), {vector->size()}, owner);
}

}  // namespace unitselect
