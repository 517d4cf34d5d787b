// The sampling pass of work_estimate.hpp.
#include "units/chain/work_estimate.hpp"

#include "units/chain/tuning.hpp"

namespace unitselect {
namespace {

double total_count(std::span<const ChainNode> nodes) {
  double count = 0;
  for (const ChainNode& node : nodes) count += node.stands_for;
  return count;
}

// Cuts leave few nodes where vectors are short. A sample cannot show that, so the counts are capped.
void allow_for_cuts(std::vector<ChainNode>& nodes, const ChainLink& link) {
  const double entries = double(entry_count(nodes));
  const double most = rough_exp2(doublings_that_cuts_leave(
      double(link.outgoing_size), entries / double(nodes.size()), tuning::chain::kCutExponent));
  const double scale = std::min(1.0, most / total_count(nodes));
  for (ChainNode& node : nodes) node.stands_for *= scale;
}

// Keeps the most promising nodes, and a systematic sample of the others.
void thin_out(std::vector<ChainNode>& nodes, size_t sample_size, Random& random) {
  const size_t half = sample_size / 2;
  std::ranges::stable_sort(nodes, std::greater{},
                           [](const ChainNode& node) { return node.estimate(tuning::chain::kOptimism); });
  if (nodes.size() <= 2 * half) return;
  const double step = total_count(std::span(nodes).subspan(half)) / double(half);
  double passed = double(random.next()) * 0x1p-32 * step;
  for (ChainNode& node : std::span(nodes).subspan(half)) {
    passed += node.stands_for;
    node.stands_for = step * std::floor(passed / step);
    passed -= node.stands_for;
  }
  std::erase_if(nodes, [](const ChainNode& node) { return node.stands_for <= 0; });
}

double sample_tree(Brancher& brancher, ChainIncumbent& incumbent, size_t sample_size, double max_estimate) {
  const Chain& chain = brancher.chain();
  Random random;
  std::vector<ChainNode> nodes{brancher.root()};
  double estimate = 0;
  for (size_t link = 0; link < chain.links.size(); link = nodes[0].choices.size()) {
    const double work_before = work_done();
    const double count_per_node = total_count(nodes) / double(nodes.size());
    const std::vector<double>& weights = chain.weights_of_rest[brancher.last_of_stage(link)];
    nodes = brancher.children_of(nodes, {incumbent.value_to_beat(), weights});
    estimate += count_per_node * (work_done() - work_before);
    if (nodes.empty() || estimate > max_estimate) return estimate;
    allow_for_cuts(nodes, chain.links[brancher.last_of_stage(link)]);
    thin_out(nodes, sample_size, random);
  }
  incumbent.offer(nodes[0].bound, chain, nodes[0].choices);
  ChainHeuristics(brancher, incumbent).coordinate_ascent(nodes[0].choices);
  return estimate;
}

}  // namespace

double estimate_work(Brancher& brancher, ChainIncumbent& incumbent, double max_estimate, double budget) {
  using namespace tuning::chain;
  for (size_t sample_size = kFirstSampleSize;; sample_size *= kSampleGrowth) {
    const double work_before = work_done();
    const double estimate = sample_tree(brancher, incumbent, sample_size, max_estimate);
    const bool next_is_affordable = kSampleGrowth * (work_done() - work_before) <= budget;
    if (estimate > max_estimate || sample_size >= kMaxSampleSize || !next_is_affordable) return estimate;
  }
}

}  // namespace unitselect
