// The tuning constants of the chain search. It counts work by the cost model of units/tuning.hpp.
#pragma once

#include <array>
#include <cstddef>

#include "units/tuning.hpp"

namespace unitselect::tuning::chain {

// ---- Its rounds

// A round searches for this fraction of the work so far, or of the warm-up.
constexpr double kRoundWorkFraction = 0.15;
// The fraction of a long search that goes to building and estimating new chains.
constexpr double kPlanningFraction = 0.1;
// At first it may be this fraction of the work so far.
constexpr double kEarlyPlanningFraction = 0.6;
// But it gets no more than this work ahead of the usual fraction.
constexpr double kEarlyPlanningWork = 2e9;
// The search changes to a chain only if its estimate is this many times lower, since it then starts again.
constexpr double kMinGainToChange = 1.5;
// The search is given up if no style gives a chain with a lower estimate than this.
constexpr double kHopelessWork = 1e13;
// But it first gets this work, since cuts can make an estimate far too high.
constexpr double kFairTrialWork = 1e10;

// ---- Its pieces

// The most choices in a piece.
constexpr size_t kMaxChoices = 128;
// The most pairs of vectors that are multiplied to join two pieces.
constexpr double kMaxVectorPairs = 8192;
// The most products that this may take.
constexpr double kMaxProductsPerPiece = 1e8;
// The same for two pieces with one choice each, which every chain would otherwise have to multiply.
constexpr double kMaxFoldedProducts = 5e8;
// The most entries in all the vectors of a piece.
constexpr double kMaxEntriesPerPiece = 1 << 22;
// The memory that must be left for each of them, since several pieces are held in several forms.
constexpr double kBytesPerPieceEntry = 400;
// Vectors that differ by less than this fraction, entry by entry, are the same but for rounding.
constexpr double kSameVectorTolerance = 0x1p-48;
// Extreme rays are looked for among vectors of up to this many entries. Nearly all longer ones are extreme.
constexpr size_t kMaxRayEntries = 24;
// A piece may have this many vectors before those that are not extreme are dropped.
constexpr size_t kMaxRaysTested = 512;

// ---- Its links

// The most links, since each takes up to a kilobyte of the call stack.
constexpr size_t kMaxLinks = 400;
// The most outgoing entries of all links together.
constexpr double kMaxChainEntries = 1.2e7;
// The memory that must be left for each of them.
constexpr double kBytesPerChainEntry = 100;
// Building and sampling a chain takes at least this work for each entry.
constexpr double kMinWorkPerChainEntry = 300;
// One link may have this many products for each entry that the chain may still have.
constexpr double kMaxProductsPerEntry = 20;

// ---- Annealing the order of its pieces

// One way to build a chain. Which is best for a network cannot be told in advance.
struct Style {
  // A piece may gain choices behind a separator of up to this many entries.
  size_t max_separator_entries;
  // How many times the search's nodes are taken to double for each bit that is chosen.
  double doublings_per_bit;
  // The fraction of those doublings that the bound is taken to undo, once the pieces near the payoff are in.
  double bound_strength;
  // Cuts are taken to leave no more nodes than this power of a node's entries.
  double cut_exponent;
  // An order is penalised if its links have more entries than this in all, as dense tables.
  double target_entries;
};
// They are tried in turn. The first gives narrow chains, which are quick to build.
constexpr std::array<Style, 6> kStyles{{{32, 0.7, 0.9, 9, 5e5},
                                        {4000, 0.7, 0, 2.5, 5e5},
                                        {32, 1, 0, 2, 5e5},
                                        {32, 0.7, 0, 2.5, 4e6},
                                        {400, 0.7, 0.9, 9, 5e5},
                                        {400, 0.35, 0, 2.5, 5e5}}};
// More bits of choices than this are scaled down to it. An order for nodes that no search could visit would
// neglect the size of the early links.
constexpr double kMaxChoiceBits = 34;
// A piece's influence on the bound is taken to halve this many times for each step from the payoff.
constexpr double kHalvingsPerDistance = 0.3;
// The nodes that cuts are taken to leave in a context, if each has one entry.
constexpr double kNodesPerContext = 4;
// An entry of a child costs as much as this many products.
constexpr double kProductsPerChildEntry = 3;
// Building an entry of a link costs as much as this many.
constexpr double kProductsPerBuiltEntry = 30;
// An order with a larger link than this gets the highest cost, which keeps all costs finite.
constexpr double kMaxLinkSize = 1e40;
constexpr double kMaxOrderCost = 1e200;
// The moves for each pair of pieces.
constexpr double kMovesPerPairOfPieces = 20;
// The most links that are costed over all moves, which takes a twentieth of a second.
constexpr double kMaxLinksCosted = 2e6;
// The first temperature, which falls linearly to 0.
constexpr double kInitialTemperature = 0.3;
// One move in this many swaps two runs of any length.
constexpr int kMovesPerLongMove = 4;
// In the others, one run has at most this many pieces.
constexpr int kMaxShortRun = 3;
// One move in this many reverses the two runs instead.
constexpr size_t kMovesPerReversal = 8;

// ---- Estimating its work

// The nodes in the first sample, which fill one panel.
constexpr size_t kFirstSampleSize = 8;
// Each sample is this many times as large as the one before.
constexpr size_t kSampleGrowth = 4;
// The nodes in the largest.
constexpr size_t kMaxSampleSize = 512;
// A later sample may take this fraction of the work so far.
constexpr double kSampleWorkFraction = 0.03;
// As in a Style.
constexpr double kCutExponent = 2.5;

// ---- Searching

// The vectors in a panel. Their weights fill one cache line, and the widest vector register.
constexpr size_t kPanelLanes = 8;
// A vector goes alone if it may come to have more entries than this. A panel would far outgrow the cache.
constexpr double kMaxPanelEntries = 1 << 17;
// The most nodes in a batch. The few children that survive from several panels can then fill one.
constexpr double kMaxBatchNodes = 32;
// A batch is smaller if its children are expected to have more entries than this.
constexpr double kMaxBatchEntries = 1 << 20;
// How far from its mean towards its bound a node's best value is expected to lie.
constexpr double kOptimism = 0.5;
// The fraction of the work that may go to coordinate ascent.
constexpr double kHeuristicWorkFraction = 0.2;
// How much of the chain's own weights is mixed into those of the incumbent's later choices.
constexpr double kPopulationMixture = 0x1p-40;
// The products between two counts of the work, each of which may check the limits.
constexpr size_t kProductsBetweenChecks = 1 << 17;
// The work between two updates of the search's bound.
constexpr double kWorkBetweenReports = 1e7;

// ---- Its cuts

// A finished node gives this fraction of the work below it as credit to a new cut.
constexpr double kCutCreditFraction = 0.02;
// A cut earns this fraction of the work that it spares.
constexpr double kCutRewardFraction = 0.5;
// A test reads this many entries before it first looks whether it has failed.
constexpr size_t kCutEntriesAtOnce = 6;
// The first entries of a cut, which are drawn at random.
constexpr size_t kShuffledCutEntries = 16;
// A thread's cuts may take this fraction of its memory.
constexpr double kCutMemoryFraction = 0.25;
// They never take more than this.
constexpr double kMaxCutBytes = 512 << 20;

// ---- Rounding

// Values that differ by this fraction of their size are tied, as in the tree search.
constexpr double kTieTolerance = 0x1p-39;
// What rounding may leave of terms that cancel, as a fraction of the largest of them.
constexpr double kCancellationError = 0x1p-48;
// A node is rescaled once its largest weight is this many times above or below 1.
constexpr double kMaxWeightDrift = 0x1p32;

}  // namespace unitselect::tuning::chain
