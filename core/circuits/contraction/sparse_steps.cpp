// The sparse joins and the pruning that sparse_steps.hpp describes.
#include "circuits/contraction/sparse_steps.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <span>

#include "circuits/contraction/key_numbering.hpp"
#include "circuits/tuning.hpp"

namespace unitselect {
namespace {

// Thrown as soon as the steps pass a limit.
struct SparseLimitExceeded {};

// What an operand's entry contributes to the two keys of a join.
struct JoinKeys {
  EntryKey shared = 0;  // Its states of the variables that both operands have.
  EntryKey result = 0;  // The key of a product's result is the sum of this over its two entries.
};

// The entries of a join's second operand, grouped by their states of the shared variables.
class JoinIndex {
 public:
  JoinIndex(const std::vector<JoinKeys>& entries, double key_range, double lookups)
      : groups_(key_range, lookups), starts_(entries.size() + 2), members_(entries.size()) {
    // A counting sort.
    for (const JoinKeys& entry : entries) ++starts_[groups_.find_or_add(entry.shared)];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    for (size_t entry = entries.size(); entry-- > 0;) {
      const uint32_t group = groups_.find(entries[entry].shared);
      members_[--starts_[group]] = uint32_t(entry);
    }
  }

  // The entries that agree with one of the first operand.
  std::span<const uint32_t> matches(const JoinKeys& entry) {
    // An unknown key goes to a last group, which is empty.
    const uint32_t group = std::min(groups_.find(entry.shared), uint32_t(members_.size()));
    return std::span(members_).subspan(starts_[group], starts_[group + 1] - starts_[group]);
  }

 private:
  KeyNumbering groups_;
  std::vector<uint32_t> starts_;
  std::vector<uint32_t> members_;
};

class SparseStepBuilder {
 public:
  SparseStepBuilder(const Contraction& plan, double max_products, double max_entries, Control& control)
      : tables(plan.nodes.size()),
        plan_(plan),
        control_(control),
        reservation_(control),
        keys_(plan.nodes.size()),
        max_products_(max_products),
        max_entries_(max_entries) {}

  // Stores the nonzero entries of a leaf.
  void set_leaf(int node, const std::vector<double>& values) {
    for (size_t entry = 0; entry < values.size(); ++entry) {
      if (entry % circuits::tuning::kLeafEntriesBetweenChecks == 0) control_.check();
      if (values[entry] == 0) continue;
      keys_[node].push_back(entry);
      tables[node].values.push_back(values[entry]);
      tables[node].magnitudes.push_back(std::abs(values[entry]));
    }
    tables[node].size = keys_[node].size();
  }

  // Lists a step's products, or folds them into its values. Its operands must be finished.
  void join(int node) {
    const Contraction::Node& step = plan_.nodes[node];
    const auto [first, second] = step.operands;
    Variables shared;
    std::ranges::set_intersection(plan_.nodes[first].scope, plan_.nodes[second].scope,
                                  std::back_inserter(shared));
    if (plan_.size(step.scope) > kMaxEntryKey) throw SparseLimitExceeded{};
    const std::vector<JoinKeys> first_keys = take_join_keys(first, shared, step.scope, true);
    const std::vector<JoinKeys> second_keys = take_join_keys(second, shared, step.scope, false);
    JoinIndex index(second_keys, plan_.size(shared), double(first_keys.size() + second_keys.size()));

    double product_count = 0;
    for (const JoinKeys& entry : first_keys) product_count += double(index.matches(entry).size());
    count_products(step, product_count);

    SparseNode& table = tables[node];
    const SparseNode& first_table = tables[first];
    const SparseNode& second_table = tables[second];
    KeyNumbering results(plan_.size(step.scope), product_count);
    check_limits(0);
    if (step.depends_on_units) reserve_to_fill(table.products, size_t(product_count));
    for (uint32_t i = 0; i < first_keys.size(); ++i) {
      if (i % circuits::tuning::kEntriesBetweenChecks == 0) check_limits(results.keys.size());
      for (uint32_t j : index.matches(first_keys[i])) {
        const uint32_t result = results.find_or_add(first_keys[i].result + second_keys[j].result);
        if (step.depends_on_units) {
          table.products.push_back({result, i, j});
          continue;
        }
        if (result == table.values.size()) {
          table.values.push_back(0);
          table.magnitudes.push_back(0);
        }
        table.values[result] += first_table.values[i] * second_table.values[j];
        table.magnitudes[result] += first_table.magnitudes[i] * second_table.magnitudes[j];
      }
    }
    table.size = results.keys.size();
    keys_[node] = std::move(results.keys);
    entries_ += double(table.size);
    release_operands(step);
  }

  // Drops the entries of a step's operands that none of its products reads, and the products that made them.
  void prune_operands(int node) {
    control_.check();
    for (int role : {1, 2}) {
      const int operand = plan_.nodes[node].operands[role - 1];
      SparseNode& table = tables[operand];
      const Contraction::Node& operand_node = plan_.nodes[operand];
      // Indicators keep the numbers of their states.
      if (operand_node.depends_on_units && !operand_node.is_step()) continue;
      KeyNumbering used(double(table.size), kInfinity);
      for (ProductEntries& product : tables[node].products) product[role] = used.find_or_add(product[role]);
      table.size = used.keys.size();
      for (ProductEntries& product : table.products) product[0] = used.find(product[0]);
      std::erase_if(table.products, [](const ProductEntries& product) { return product[0] == kUnnumbered; });
      if (operand_node.depends_on_units) continue;
      keep_entries(table.values, used.keys);
      keep_entries(table.magnitudes, used.keys);
    }
  }

  std::vector<SparseNode> tables;

 private:
  static void keep_entries(std::vector<double>& numbers, const std::vector<EntryKey>& entries) {
    std::vector<double> kept;
    for (EntryKey entry : entries) kept.push_back(numbers[entry]);
    numbers = std::move(kept);
  }

  // The variable's stride in a dense table over `scope`, or 0 if it is not there.
  EntryKey stride(const Variables& scope, int variable) const {
    EntryKey entries = 1;
    for (auto later = scope.rbegin(); later != scope.rend(); ++later) {
      if (*later == variable) return entries;
      entries *= EntryKey(plan_.card(*later));
    }
    return 0;
  }

  // Decodes an operand's keys, and uses them up. Only the first operand puts the shared variables in the
  // result's key, so that they count once.
  std::vector<JoinKeys> take_join_keys(int operand, const Variables& shared, const Variables& result_scope,
                                       bool is_first) {
    const bool is_input = operand < std::ssize(plan_.input_scopes);
    const Variables& scope = is_input ? plan_.input_scopes[operand] : plan_.nodes[operand].scope;
    std::vector<EntryKey>& keys = keys_[operand];
    std::vector<JoinKeys> join_keys(keys.size());
    for (auto variable = scope.rbegin(); variable != scope.rend(); ++variable) {
      control_.check();
      const EntryKey card = EntryKey(plan_.card(*variable));
      const EntryKey shared_stride = stride(shared, *variable);
      const EntryKey result_stride = is_first || shared_stride == 0 ? stride(result_scope, *variable) : 0;
      for (size_t entry = 0; entry < keys.size(); ++entry) {
        const EntryKey state = keys[entry] % card;
        keys[entry] /= card;
        join_keys[entry].shared += state * shared_stride;
        join_keys[entry].result += state * result_stride;
      }
    }
    return join_keys;
  }

  // No later step needs the operands' keys, and a folded step does not need their values either.
  void release_operands(const Contraction::Node& step) {
    for (int operand : step.operands) {
      keys_[operand] = std::vector<EntryKey>();
      if (step.depends_on_units) continue;
      if (plan_.nodes[operand].is_step()) entries_ -= double(tables[operand].size);
      tables[operand] = {};
    }
  }

  void count_products(const Contraction::Node& step, double count) {
    if (step.depends_on_units) {
      stored_products_ += count;
    } else {
      folded_products_ += count;
    }
    if (stored_products_ + folded_products_ / circuits::tuning::kFoldedPerStoredProduct > max_products_) {
      throw SparseLimitExceeded{};
    }
  }

  void check_limits(size_t new_entries) {
    control_.check();
    const double entries = entries_ + double(new_entries);
    if (entries > circuits::tuning::kUnprunedEntryFactor * max_entries_) throw SparseLimitExceeded{};
    reservation_.grow_to(int64_t(entries) * circuits::tuning::kBytesPerSparseEntry +
                         int64_t(stored_products_ * sizeof(ProductEntries)));
  }

  const Contraction& plan_;
  Control& control_;
  Reservation reservation_;
  std::vector<std::vector<EntryKey>> keys_;  // The key of each entry of each node, until its step is joined.
  const double max_products_;
  const double max_entries_;
  double stored_products_ = 0;
  double folded_products_ = 0;
  double entries_ = 0;  // Those of all steps that are still held.
};

}  // namespace

std::vector<SparseNode> sparse_steps(const Network& network, const Contraction& plan, double max_products,
                                     double max_entries, Control& control) try {
  SparseStepBuilder builder(plan, max_products, max_entries, control);
  int input_count = 0;
  for (int unit : network.units) builder.set_leaf(input_count++, std::vector(plan.card(unit), 1.0));
  for (const Factor& factor : network.factors) builder.set_leaf(input_count++, factor.values);
  for (const Factor& payoff : network.payoffs) builder.set_leaf(input_count++, payoff.values);

  const std::vector<int> order = plan.depth_first();
  for (int node : order) {
    if (node < input_count) continue;
    if (plan.nodes[node].is_step()) {
      builder.join(node);
    } else {
      builder.set_leaf(node, {1.0});
    }
  }

  double entries = 0;
  for (auto node = order.rbegin(); node != order.rend(); ++node) {
    if (!plan.nodes[*node].depends_on_units || !plan.nodes[*node].is_step()) continue;
    entries += double(builder.tables[*node].size);
    builder.prune_operands(*node);
  }
  if (entries > max_entries) return {};
  return std::move(builder.tables);
} catch (const SparseLimitExceeded&) {
  return {};
}

}  // namespace unitselect
