// Every tuning constant of the circuit compilers, the passes and the contraction planner.
//
// They decide how long the work takes, how much memory it needs and when a method gives up. None changes an
// answer by more than rounding.
#pragma once

#include <cstddef>
#include <cstdint>

namespace unitselect::circuits::tuning {

// ---- Checking the limits ----

// Steps of work between two checks of the clock and the memory budget, which is about 100 microseconds.
constexpr size_t kWorkBetweenChecks = 8192;
// Partial units that the ranking takes from its queue between two checks.
constexpr size_t kRankingStepsBetweenChecks = 1024;
// Complete rows that are evaluated between two checks.
constexpr size_t kRowsBetweenChecks = 256;
// Entries of a table that are scanned for zeros between two checks.
constexpr size_t kLeafEntriesBetweenChecks = 1 << 20;
// Entries of a sparse step's first operand that are multiplied between two checks.
constexpr uint32_t kEntriesBetweenChecks = 256;

// ---- Elimination orders ----
// Planning time is measured in table entries, of which the planner gets through about a billion a second.

// Planning time before top-down search, as a multiple of the greedy order's cost. A decision takes hundreds
// of times as long as a table entry, so a better order soon pays.
constexpr double kPlanningEffort = 4;
// The cap on that time, in table entries.
constexpr double kMaxPlanning = 2e8;
// Planning time before bucket elimination, as the same multiple. An entry that is a node of a circuit takes
// fifty times as long as one that is a number, and it stays in the circuit.
constexpr double kBucketPlanningEffort = 30;
// The cap on that time, in table entries.
constexpr double kMaxBucketPlanning = 4e9;

// ---- Choosing a compiler ----

// The planner is quadratic, so with more variables than this a sweep is tried before any order is planned.
constexpr size_t kMaxVariablesPlannedFirst = 3000;
// Bucket elimination is not considered if the order has more table entries than this, since no better order
// would bring it within memory.
constexpr double kMaxBucketEntries = 1e10;
// Top-down search gets a trial first, since its circuits are no larger and may be far smaller. The trial
// may restrict at least this many tables, which takes about a third of a second.
constexpr double kMinTrialWork = 4e6;
// It may restrict this many for each entry of the order, which is a fifth of bucket elimination's time.
constexpr double kTrialWorkPerEntry = 0.1;

// ---- Top-down search ----

// The component cache's share of the memory budget. The rest is for residual tables and the circuit.
constexpr double kCacheMemoryShare = 0.5;
// The fixed cost of one branch of a decision, counted in tables restricted.
constexpr size_t kWorkPerBranch = 8;

// ---- Bucket elimination ----

// The share of the free memory that may be reserved for the graph in advance. The rest lets it double.
constexpr double kReservedMemoryShare = 0.3;
// Looking for an equal node doubles the time. Each bucket does so for this many decisions at first.
constexpr int64_t kInitialNodeLookups = 1 << 12;
// Each equal node that it finds earns it this many more look-ups.
constexpr int64_t kNodeLookupsPerHit = 8;

// ---- The sweep ----

// One case of a sweep takes as long as this many entries of a dense table.
constexpr double kEntriesPerCase = 16;
// A sweep gives up once it is heading for this many cases over all its steps, which is about half a minute.
constexpr double kMaxSweepWork = 4e9;
// It also gives up at this many cases at once. So many seldom become few again, and the sweep has by then
// taken under a second.
constexpr size_t kMaxCases = size_t{1} << 20;
// Merging equal cases takes as long as ten steps, so it waits until the cases have grown by this factor.
constexpr double kGrowthBeforeMerging = 1.25;
// It waits for no more than this many steps.
constexpr int kStepsBeforeMerging = 64;
// A step memoises at most 2 to this power of its transitions, so that they stay in the processor's cache.
constexpr int kMaxTransitionBits = 12;
// The memo is emptied when its transitions have more outcomes than this in all.
constexpr size_t kMaxOutcomes = size_t{1} << 20;

// ---- Batches of evidence ----

// Rows in one upward pass: enough to hide the cost of walking the graph, and few enough for the values to
// stay in the processor's cache.
constexpr size_t kBatchLanes = 32;

// ---- Contraction trees ----
// A circuit is passed over hundreds of times, so planning may take as long as a few passes, up to a second
// or so. Annealing is measured in rotations of the tree.

// One rotation takes as long as this many multiplications.
constexpr double kWorkPerRotation = 20;
// Rotations in the first round of annealing.
constexpr double kFirstRotations = 3e4;
// Each round has this many times the rotations of the one before.
constexpr double kRotationGrowth = 4;
// The most rotations in one round.
constexpr double kMaxRotations = 4e6;
// A round is run only if the work that it could save is at least this many times its own.
constexpr double kMinWorkOverPlanning = 16;
// The temperature at which annealing starts.
constexpr double kInitialTemperature = 0.6;
// The temperature at which it starts again after a variable is sliced.
constexpr double kSlicingTemperature = 0.15;
// That round has the rotations of a full one divided by this.
constexpr double kSlicingRotationDivisor = 8;
// A step that is folded takes about as long as this many lanes of a step that every pass repeats.
constexpr double kLanesPerFoldedStep = 10;
// Tables with this many entries in all stay in the processor's cache.
constexpr double kEntriesInCache = 1 << 16;
// To get down to that, a variable is sliced if it multiplies the work by no more than this.
constexpr double kMaxGrowthToFitCache = 1.2;
// The most multiplications in one step. A step cannot be interrupted, and this takes a fifth of a second.
constexpr double kMaxStepWork = 1 << 26;

// ---- Sparse steps ----

// Skipping zeros seldom divides the multiplications of a dense contraction by more than this.
constexpr double kMaxSparseSaving = 1000;
// A folded product is not stored, so this many of them count as one against the limit on products.
constexpr double kFoldedPerStoredProduct = 16;
// Before the entries that lead nowhere are pruned, there may be this many times the limit on entries.
constexpr double kUnprunedEntryFactor = 4;
// The bytes that one entry is taken to need while the steps are built.
constexpr int64_t kBytesPerSparseEntry = 64;
// Keys are numbered through a plain array, and not a hash table, if it has at most this many slots for each
// look-up.
constexpr double kDirectSlotsPerLookup = 8;
// An array of up to this many slots is always used.
constexpr double kMinDirectSlots = 0x1p10;
// One of more slots than this never is.
constexpr double kMaxDirectSlots = 0x1p24;

}  // namespace unitselect::circuits::tuning
