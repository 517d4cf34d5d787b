"""The mixed-integer programme for an influence diagram of Parmentier, Cohen, Leclère, Obozinski and Salmon (2020).

It is the peer of `decide` on forgetful diagrams, and is solved by HiGHS. Each node has a cluster in a rooted junction
tree, with a variable for the probability of each of the cluster's joint states. A binary variable for each case and
action holds the strategy. The paper's valid cuts are included: within a decision's cluster, the distribution of some
nodes given the others is the same under every strategy.
"""

import math

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


class Programme:
    def __init__(self, diagram):
        self.diagram = diagram
        self.cards = {name: len(diagram[name].states) or 1 for name in diagram}
        self.column_count = 0
        self.binary_columns = []
        self.costs = []
        # Each block of rows is its terms, as (columns, coefficients) with a row in each line, and its two limits.
        self.blocks = []
        self.graph = nx.DiGraph([(parent, name) for name in diagram for parent in diagram[name].parents])
        self.graph.add_edges_from((("rule", name), name) for name in diagram.decisions)
        clusters = self.clusters()
        self.columns = {}
        self.uniform = {}
        for name in diagram.order:
            self.add_cluster(name, clusters)

    def clusters(self):
        """Build the rooted junction tree. Each cluster lists its nodes in causal order, so its own comes last."""
        position = {name: number for number, name in enumerate(self.diagram.order)}
        members = {name: {name, *self.diagram[name].parents} for name in self.diagram}
        clusters = {}
        for name in reversed(self.diagram.order):
            clusters[name] = sorted(members[name], key=position.get)
            if len(clusters[name]) > 1:
                members[clusters[name][-2]].update(clusters[name][:-1])
        return clusters

    def new_columns(self, nodes):
        shape = [self.cards[name] for name in nodes]
        first = self.column_count
        self.column_count += math.prod(shape)
        return np.arange(first, self.column_count).reshape(shape)

    def spread(self, table, nodes, cluster):
        """Give a table over some nodes an axis for each node of a cluster."""
        ordered = table.transpose([nodes.index(name) for name in cluster if name in nodes])
        lacking = [axis for axis, name in enumerate(cluster) if name not in nodes]
        return np.broadcast_to(np.expand_dims(ordered, lacking), [self.cards[name] for name in cluster])

    def grouped(self, table, cluster, kept):
        """Reshape a cluster's table to a row for each joint state of the kept nodes."""
        axes = [cluster.index(name) for name in kept]
        moved = np.moveaxis(table, axes, range(len(axes)))
        return moved.reshape(math.prod(self.cards[name] for name in kept), -1)

    def add_cluster(self, name, clusters):
        diagram = self.diagram
        cluster = clusters[name]
        given = cluster[:-1]
        family = [*diagram[name].parents, name]
        columns = self.columns[name] = self.new_columns(cluster)
        own = self.grouped(columns, cluster, given)
        if given:
            above = given[-1]
            self.blocks.append(
                ([(own, 1), (self.grouped(self.columns[above], clusters[above], given), -1)], 0, 0)
            )
            marginal = self.grouped(self.uniform[above], clusters[above], given).sum(axis=1)
        else:
            self.blocks.append(([(own, 1)], 1, 1))
            marginal = np.ones(1)

        if name in diagram.utilities:
            self.costs.append((columns, -self.spread(diagram[name].table[..., None], family, cluster)))
        is_chance = name not in diagram.decisions + diagram.utilities
        table = self.spread(diagram[name].table, family, cluster) if is_chance else 1 / self.cards[name]
        self.uniform[name] = marginal.reshape(*columns.shape[:-1], 1) * np.broadcast_to(table, columns.shape)
        if is_chance:
            self.add_conditional(own, table.reshape(own.shape))
        elif name in diagram.decisions:
            self.add_decision(name, cluster, family)

    def add_conditional(self, columns, probabilities):
        """State that each variable is its probability times the sum of its row."""
        totals = self.new_columns([]) + np.arange(len(columns))
        self.column_count += len(columns) - 1
        self.blocks.append(([(columns, 1), (totals[:, None], -1)], 0, 0))
        repeated = np.repeat(totals, columns.shape[1])[:, None]
        self.blocks.append(([(columns.reshape(-1, 1), 1), (repeated, -probabilities.reshape(-1, 1))], 0, 0))

    def add_decision(self, name, cluster, family):
        columns = self.columns[name]
        rule = self.new_columns(family)
        self.binary_columns.append(rule.ravel())
        self.blocks.append(([(rule.reshape(-1, self.cards[name]), 1)], 1, 1))
        self.blocks.append(
            ([(self.grouped(columns, cluster, family), 1), (rule.reshape(-1, 1), -1)], -np.inf, 0)
        )

        rules = {("rule", decision) for decision in self.diagram.decisions}
        kept = [
            node
            for node in cluster
            if not nx.is_d_separator(self.graph, {node}, rules, set(cluster) - {node})
        ]
        if len(kept) < len(cluster):
            joint = self.grouped(self.uniform[name], cluster, kept)
            totals = joint.sum(axis=1, keepdims=True)
            self.add_conditional(
                self.grouped(columns, cluster, kept), joint / np.where(totals > 0, totals, 1)
            )

    def solve(self, seconds):
        """Return whether the optimum is proven, the best value if there is one, and the bound."""
        matrices = []
        lower = []
        upper = []
        for terms, low, high in self.blocks:
            row_count = len(terms[0][0])
            matrix = sparse.csr_array((row_count, self.column_count))
            for columns, coefficients in terms:
                rows = np.repeat(np.arange(row_count), columns.shape[1])
                entries = np.broadcast_to(coefficients, columns.shape).ravel().astype(float)
                matrix += sparse.csr_array((entries, (rows, columns.ravel())), shape=matrix.shape)
            matrices.append(matrix)
            lower += [low] * row_count
            upper += [high] * row_count
        costs = np.zeros(self.column_count)
        for columns, amounts in self.costs:
            costs[columns] = amounts
        integrality = np.zeros(self.column_count)
        integrality[np.concatenate(self.binary_columns)] = 1
        result = milp(
            costs,
            constraints=LinearConstraint(sparse.vstack(matrices), lower, upper),
            integrality=integrality,
            bounds=Bounds(0, 1),
            options={"time_limit": seconds, "mip_rel_gap": 1e-7},
        )
        if result.x is None:
            return False, -math.inf, math.inf
        return result.status == 0, -result.fun, -result.mip_dual_bound
