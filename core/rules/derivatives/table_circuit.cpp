// Turns a contraction plan into the sparse or dense layout that table_circuit.hpp describes.
#include "rules/derivatives/table_circuit.hpp"

#include <algorithm>
#include <cmath>

#include "rules/tuning.hpp"

namespace unitselect::rules {
namespace {

constexpr ProductEntries kZeroOffset{};

struct VariableStride {
  int variable;
  size_t stride;
};

// The axes of a dense table, which leave out the sliced variables.
using DenseAxes = std::vector<VariableStride>;

// The variable's stride in a table, or 0 if the table does not have it.
size_t stride_of(const DenseAxes& axes, int variable) {
  const auto axis = std::ranges::find(axes, variable, &VariableStride::variable);
  return axis == axes.end() ? 0 : axis->stride;
}

// Lists a dense step's multiplications, one for each joint state of `scope`. The first variables go to the
// inner offsets, as many as fit, and the rest to the outer ones. `axes` are those of the step's result and of
// its operands.
void list_dense_offsets(const Contraction& plan, const Variables& scope,
                        const std::array<const DenseAxes*, 3>& axes, TableNode& step) {
  step.inner = {kZeroOffset};
  step.outer = {kZeroOffset};
  for (int variable : scope) {
    if (plan.sliced[variable]) continue;
    const bool fits_inner =
        step.outer.size() == 1 && step.inner.size() * plan.card(variable) <= tuning::kMaxInnerOffsets;
    std::vector<ProductEntries>& offsets = step.inner.size() == 1 || fits_inner ? step.inner : step.outer;
    ProductEntries strides;
    for (int role = 0; role < 3; ++role) strides[role] = uint32_t(stride_of(*axes[role], variable));
    // Each further state repeats the offsets of the state before, one stride on.
    const size_t added = offsets.size() * (plan.card(variable) - 1);
    for (size_t i = 0; i < added; ++i) {
      offsets.push_back({offsets[i][0] + strides[0], offsets[i][1] + strides[1], offsets[i][2] + strides[2]});
    }
  }
}

// For each variable, the last position in `order` of a node whose table has it.
std::vector<size_t> last_positions(const Contraction& plan, const std::vector<int>& order) {
  std::vector<size_t> positions(plan.sliced.size());
  for (size_t position = 0; position < order.size(); ++position) {
    for (int variable : plan.nodes[order[position]].scope) positions[variable] = position;
  }
  return positions;
}

}  // namespace

TableCircuit::TableCircuit(const Network& network, int64_t max_bytes, double max_work, bool try_sparse,
                           Control& control)
    : node_of_unit(network.units.size()) {
  for (int unit : network.units) {
    first_state.push_back(first_state.back() + size_t(network.cards[unit]));
    unit_cards.push_back(network.cards[unit]);
  }
  // The derivatives take at most as much again as the values.
  const double max_entries = double(max_bytes) / (2 * kLanes * sizeof(double));
  Contraction plan(network, control);
  std::vector<SparseNode> sparse_tables;
  if (try_sparse) {
    plan.plan_for_folding();
    const double max_products =
        std::min(tuning::kMaxSparseProducts, 2.0 * double(max_bytes) / sizeof(ProductEntries));
    const double worthwhile_products =
        tuning::kBaseSparseProducts + plan.work * double(state_count()) / tuning::kDenseWorkPerSparseProduct;
    if (plan.may_fit_sparsely(max_products)) {
      sparse_tables =
          sparse_steps(network, plan, std::min(max_products, worthwhile_products), max_entries, control);
    }
  }
  if (sparse_tables.empty()) {
    plan.plan_for_slicing(std::min(max_entries, tuning::kMaxDenseEntries), max_work);
    lay_out_dense(network, plan, control);
  } else {
    lay_out_sparse(plan, std::move(sparse_tables));
  }
  allocate_derivatives();
}

// Only the steps that depend on an indicator become steps. A folded table that they read becomes a factor.
void TableCircuit::lay_out_sparse(const Contraction& plan, std::vector<SparseNode> tables) {
  is_sparse = true;
  std::vector<int> node_of(plan.nodes.size(), -1);
  auto add_if_leaf = [&](int plan_node) {
    if (node_of[plan_node] >= 0) return;
    const SparseNode& table = tables[plan_node];
    node_of[plan_node] = plan.nodes[plan_node].depends_on_units ? add_indicators(plan_node)
                                                                : add_factor(table.values, table.magnitudes);
  };
  for (int plan_node : plan.depth_first()) {
    const Contraction::Node& planned = plan.nodes[plan_node];
    if (!planned.depends_on_units || !planned.is_step()) continue;
    // A root with no products still has its one entry, of zero.
    TableNode step{.size = std::max<size_t>(tables[plan_node].size, 1),
                   .outer = {kZeroOffset},
                   .inner = std::move(tables[plan_node].products)};
    auto [first, second] = planned.operands;
    if (!plan.nodes[first].depends_on_units) {
      std::swap(first, second);
      for (ProductEntries& product : step.inner) std::swap(product[1], product[2]);
    }
    add_if_leaf(first);
    add_if_leaf(second);
    work += double(step.inner.size());
    node_of[plan_node] = add_step(std::move(step), node_of[first], node_of[second]);
  }
  if (!nodes.empty()) return;

  // With no units, all was folded into one number, which may be a zero that is not stored. The root must be a
  // step, so it multiplies that number by 1.
  SparseNode& total = tables.back();
  total.values.resize(1);
  total.magnitudes.resize(1);
  const int total_node = add_factor(total.values, total.magnitudes);
  add_step({.outer = {kZeroOffset}, .inner = {kZeroOffset}}, total_node, add_unity());
}

void TableCircuit::lay_out_dense(const Network& network, const Contraction& plan, Control& control) {
  work = plan.work;
  // The plan's inputs, which are null for the indicators.
  std::vector<const Factor*> inputs(network.units.size());
  for (const Factor& factor : network.factors) inputs.push_back(&factor);
  for (const Factor& payoff : network.payoffs) inputs.push_back(&payoff);
  // Growing step by step would copy large tables several times, with no look at the clock.
  size_t entry_count = 0;
  for (const Factor* input : inputs) entry_count += input ? input->values.size() : 0;
  reserve_to_fill(parameters, entry_count);
  reserve_to_fill(magnitudes, entry_count);

  std::vector<int> sliced_index(network.cards.size(), -1);
  for (size_t variable = 0; variable < sliced_index.size(); ++variable) {
    if (!plan.sliced[variable]) continue;
    sliced_index[variable] = int(sliced_variables.size());
    sliced_variables.push_back({plan.card(int(variable)), {}});
  }

  // The variable that is summed out soonest changes fastest, so that a step and its operands are read in one
  // direction.
  const std::vector<int> order = plan.depth_first();
  const std::vector<size_t> last_position = last_positions(plan, order);
  auto fastest_first = [&](Variables scope) {
    std::ranges::stable_sort(scope, {}, [&](int variable) { return last_position[variable]; });
    return scope;
  };

  std::vector<int> node_of(plan.nodes.size());
  std::vector<DenseAxes> axes(plan.nodes.size());
  auto lay_out_step = [&](int plan_node) {
    const Contraction::Node& planned = plan.nodes[plan_node];
    TableNode step;
    for (int variable : fastest_first(planned.scope)) {
      if (plan.sliced[variable]) continue;
      axes[plan_node].push_back({variable, step.size});
      step.size *= plan.card(variable);
    }
    auto [first, second] = planned.operands;
    if (nodes[node_of[first]].kind == TableNode::kFactor) std::swap(first, second);
    list_dense_offsets(plan, fastest_first(plan.operand_scope(planned)),
                       {&axes[plan_node], &axes[first], &axes[second]}, step);
    return add_step(std::move(step), node_of[first], node_of[second]);
  };
  // An input keeps its own layout, sliced variables and all. A slice only moves where it starts.
  auto lay_out_input = [&](int plan_node) {
    const int node = inputs[plan_node] ? add_input_factor(*inputs[plan_node]) : add_indicators(plan_node);
    const Variables& scope = plan.input_scopes[plan_node];
    size_t stride = 1;
    for (size_t axis = scope.size(); axis-- > 0;) {
      const int variable = scope[axis];
      if (plan.sliced[variable]) {
        sliced_variables[sliced_index[variable]].strides.push_back({node, stride});
      } else {
        axes[plan_node].push_back({variable, stride});
      }
      stride *= plan.card(variable);
    }
    return node;
  };
  for (int plan_node : order) {
    control.check();
    if (plan.nodes[plan_node].is_step()) {
      node_of[plan_node] = lay_out_step(plan_node);
    } else if (plan_node < std::ssize(inputs)) {
      node_of[plan_node] = lay_out_input(plan_node);
    } else {
      node_of[plan_node] = add_unity();
    }
  }
}

int TableCircuit::add_indicators(int unit) {
  nodes.push_back({.kind = TableNode::kIndicators,
                   .last_unit = unit,
                   .first_value = first_state[unit],
                   .size = size_t(unit_cards[unit])});
  node_of_unit[unit] = int(nodes.size()) - 1;
  return node_of_unit[unit];
}

int TableCircuit::add_factor(const std::vector<double>& values, const std::vector<double>& value_magnitudes) {
  nodes.push_back({.kind = TableNode::kFactor, .first_value = parameters.size(), .size = values.size()});
  parameters.insert(parameters.end(), values.begin(), values.end());
  magnitudes.insert(magnitudes.end(), value_magnitudes.begin(), value_magnitudes.end());
  return int(nodes.size()) - 1;
}

int TableCircuit::add_input_factor(const Factor& factor) {
  std::vector<double> absolute_values = factor.values;
  for (double& value : absolute_values) value = std::abs(value);
  return add_factor(factor.values, absolute_values);
}

int TableCircuit::add_unity() { return add_factor({1.0}, {1.0}); }

int TableCircuit::add_step(TableNode step, int first, int second) {
  step.operands = {first, second};
  for (int operand : step.operands) {
    nodes[operand].parent = int(nodes.size());
    step.last_unit = std::max(step.last_unit, nodes[operand].last_unit);
  }
  step.first_value = step_entries;
  step_entries += step.size;
  nodes.push_back(std::move(step));
  return int(nodes.size()) - 1;
}

// The downward pass finishes the steps below one operand before it begins those below the other, so their
// derivatives can share a stack. The root's one derivative is at the bottom.
void TableCircuit::allocate_derivatives() {
  derivative_entries = 1;
  std::vector<size_t> stack_height(nodes.size(), 1);  // When the pass reaches each node.
  for (size_t node = nodes.size(); node-- > 0;) {
    if (nodes[node].kind != TableNode::kStep) continue;
    size_t height = stack_height[node];
    for (int operand : nodes[node].operands) {
      if (nodes[operand].kind != TableNode::kStep || nodes[operand].last_unit < 0) continue;
      nodes[operand].first_derivative = height;
      height += nodes[operand].size;
    }
    for (int operand : nodes[node].operands) stack_height[operand] = height;
    derivative_entries = std::max(derivative_entries, height);
  }
}

}  // namespace unitselect::rules
