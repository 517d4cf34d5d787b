// The extension unitselect._core._solver, which offers Python the tree search, the chain search, and the
// inner loop of the monotone coupling.
//
// src/unitselect/_core/_solver.pyi documents each function. Long calls release the GIL, and take it back only
// to poll.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <stdexcept>

#include "common/binding_support.hpp"
#include "common/invariant.hpp"
#include "couplings/overlaps.hpp"
#include "units/chain/chain_search.hpp"
#include "units/search.hpp"

using namespace unitselect;

namespace {

// A path as a list of tuples (rank, variable, state, cutoff), which can be sent to other machines.
using PlainPath = std::vector<std::tuple<int, int, int, double>>;
// A unit's score, or a task's bound, with its path.
using PlainScoredPath = std::pair<PlainWide, PlainPath>;
// The fields of a Resolution.
using PlainResolution = std::tuple<double, double, double>;

PlainScoredPath plain(Wide score, const DecisionPath& path) {
  PlainPath decisions;
  for (const auto& [rank, variable, state, cutoff] : path)
    decisions.emplace_back(rank, variable, state, cutoff);
  return {plain(score), decisions};
}

DecisionPath read_path(const PlainPath& decisions) {
  DecisionPath path;
  for (const auto& [rank, variable, state, cutoff] : decisions)
    path.push_back({rank, variable, state, cutoff});
  return path;
}

// Returns the default techniques, but for those that `overrides` names.
Techniques read_techniques(const std::map<std::string, double>& overrides) {
  Techniques techniques;
  const std::map<std::string, bool*> switches{{"pruning", &techniques.pruning},
                                              {"collapse", &techniques.collapse},
                                              {"local_search", &techniques.local_search},
                                              {"propagation", &techniques.propagation},
                                              {"downstream_first", &techniques.downstream_first},
                                              {"relaxation", &techniques.relaxation},
                                              {"masking", &techniques.masking},
                                              {"shared_steps", &techniques.shared_steps},
                                              {"flat_zero", &techniques.flat_zero},
                                              {"best_first", &techniques.best_first},
                                              {"parts", &techniques.parts},
                                              {"cost_shifting", &techniques.cost_shifting},
                                              {"filtering", &techniques.filtering},
                                              {"promotion", &techniques.promotion},
                                              {"beam", &techniques.beam},
                                              {"annealing", &techniques.annealing}};
  const std::map<std::string, double*> sizes{{"leaf_entries", &techniques.leaf_entries},
                                             {"slice_entries", &techniques.slice_entries},
                                             {"sharpening_entries", &techniques.sharpening_entries},
                                             {"bound_entries", &techniques.bound_entries},
                                             {"most_entries", &techniques.most_entries},
                                             {"warm_up_entries", &techniques.warm_up_entries}};
  for (const auto& [name, value] : overrides) {
    if (switches.contains(name)) {
      *switches.at(name) = value != 0;
    } else if (sizes.contains(name) && value >= 0) {
      *sizes.at(name) = value;
    } else {
      throw std::invalid_argument("bad technique: " + name);
    }
  }
  return techniques;
}

std::map<std::string, int64_t> plain(const SearchStats& stats) {
  return {{"nodes", stats.nodes},
          {"pruned", stats.pruned},
          {"groups_collapsed", stats.groups},
          {"local_improvements", stats.improvements},
          {"parts", stats.parts},
          {"cache_hits", 0},  // The search has no cache, but scripts may read this key.
          {"threads", stats.threads},
          {"table_entries", int64_t(stats.entries)}};
}

void init_network(Network* self, std::vector<int> cards, nb::iterable factors, nb::iterable payoffs,
                  std::vector<int> units) {
  new (self) Network(read_network(std::move(cards), factors, payoffs, std::move(units)));
}

void init_search(Search* self, std::shared_ptr<const Network> network, bool marginal_map, double min_share,
                 std::vector<std::pair<int, std::vector<int>>> allowed, int threads, double max_work,
                 PlainResolution resolution, int64_t memory,
                 const std::map<std::string, double>& techniques) {
  SearchRequest request{.marginal_map = marginal_map,
                        .min_share = min_share,
                        .allowed = std::move(allowed),
                        .threads = threads,
                        .max_work = max_work,
                        .resolution = read_resolution(resolution),
                        .techniques = read_techniques(techniques)};
  new (self) Search(std::move(network), std::move(request), memory);
}

// Returns (why it stopped, the best unit or None, the bound, the tasks, the statistics). The best unit is
// ((score, path), states, value, mass).
nb::tuple run_tree_search(Search& search, std::optional<PlainScoredPath> task,
                          std::optional<PlainScoredPath> known_score, size_t task_count, double entries,
                          double seconds, nb::object progress) {
  std::optional<ScoredUnit> known;
  if (known_score)
    known = ScoredUnit{from_plain(known_score->first), read_path(known_score->second), {}, {}, {}};
  SearchState state;
  auto run = [&] {
    if (task) {
      state = search.run_task({read_path(task->second), from_plain(task->first)}, known, entries);
    } else {
      state = search.run(known, task_count);
    }
  };
  auto report = [&] {
    if (progress.is_none()) return;
    const SearchState current = search.progress();
    std::optional<PlainWide> score;
    if (current.incumbent) score = plain(current.incumbent->score);
    progress(current.stats.nodes, score, plain(current.bound));
  };
  const auto reason = run_with_limits(search.control(), seconds, run, report);

  nb::object best = nb::none();
  // An incumbent with no mass is the known score, which came without a unit.
  if (state.incumbent && state.incumbent->mass > 0.0) {
    const ScoredUnit& unit = *state.incumbent;
    if (!known || !known->beats(unit.score, unit.path))
      best = nb::make_tuple(plain(unit.score, unit.path), unit.states, plain(unit.value), plain(unit.mass));
  }
  std::vector<PlainScoredPath> tasks;
  for (const SubtreeTask& open_task : state.tasks) tasks.push_back(plain(open_task.bound, open_task.path));
  return nb::make_tuple(reason, best, plain(state.bound), tasks, plain(state.stats));
}

void init_chain_search(ChainSearch* self, std::vector<int> cards, nb::iterable factors, nb::iterable payoffs,
                       std::vector<int> units, PlainResolution resolution, int threads, double warm_up_work,
                       int64_t memory) {
  Network network = read_network(std::move(cards), factors, payoffs, std::move(units));
  require(!network.units.empty() && network.payoffs.size() == 1, "a chain needs units and one payoff");
  require(threads >= 1, "a search needs a thread");
  new (self) ChainSearch(std::move(network), read_resolution(resolution), threads, warm_up_work, memory);
}

// Returns (why it stopped, the states of a unit that beats `known_value` or none, its value, the bound, the
// nodes, the threads).
nb::tuple run_chain_search(ChainSearch& search, double known_value, double max_work, double seconds,
                           nb::object progress) {
  ProgressCounters& counters = search.counters;
  const ChainIncumbent& incumbent = search.incumbent();
  counters.nodes = 0;
  auto report = [&] {
    if (!progress.is_none()) progress(counters.nodes.load(), incumbent.value(), counters.bound.load());
  };
  const auto reason =
      run_with_limits(search.control, seconds, [&] { search.run(known_value, max_work); }, report);
  const double bound = std::max(counters.bound.load(), incumbent.value());
  return nb::make_tuple(reason, incumbent.states(), plain(Wide(incumbent.value())), plain(Wide(bound)),
                        counters.nodes.load(), search.threads_used());
}

template <class Item, int kDimensions>
using Input = nb::ndarray<const Item, nb::ndim<kDimensions>, nb::c_contig, nb::device::cpu>;

// Returns the fields of Overlaps as arrays.
nb::tuple overlaps_as_arrays(Input<int64_t, 2> ranks, Input<double, 1> rounded, Input<double, 1> residuals,
                             Input<int64_t, 2> rows_read, double narrow_fraction) {
  require(ranks.shape(1) >= 2, "a variable has no states");
  const CutTable cuts{{ranks.data(), ranks.size()},
                      ranks.shape(1) - 1,
                      {rounded.data(), rounded.size()},
                      {residuals.data(), residuals.size()}};
  Overlaps overlaps =
      find_overlaps(cuts, {rows_read.data(), rows_read.size()}, rows_read.shape(1), narrow_fraction);
  return nb::make_tuple(to_numpy(std::move(overlaps.starts)), to_numpy(std::move(overlaps.joint_states)),
                        to_numpy(std::move(overlaps.widths)), to_numpy(std::move(overlaps.narrow)));
}

}  // namespace

NB_MODULE(_solver, module) {
  nb::set_leak_warnings(false);

  nb::class_<Network>(module, "Network").def("__init__", init_network);

  nb::class_<Search>(module, "Search")
      .def("__init__", init_search)
      .def("run", run_tree_search, nb::arg().none(), nb::arg().none(), nb::arg(), nb::arg(), nb::arg(),
           nb::arg().none());

  nb::class_<ChainSearch>(module, "ChainSearch")
      .def("__init__", init_chain_search)
      .def("run", run_chain_search, nb::arg(), nb::arg(), nb::arg(), nb::arg().none())
      .def_prop_ro("has_given_up", &ChainSearch::has_given_up)
      .def_prop_ro("bytes_held", [](const ChainSearch& search) { return search.control.reserved(); });

  module.def("find_overlaps", overlaps_as_arrays);
}
