// The tuning constants of the tree search, and the cost model that it shares with the chain search.
//
// Both count work in table entries, each of which takes about a quarter of a nanosecond. A name of the form
// kXOverY is the ratio of X to Y.
#pragma once

#include <cstddef>
#include <cstdint>

namespace unitselect::tuning {

// ---- Sizes of tables, in entries. They are the defaults of Techniques, which tests may change.

// A subproblem with no bucket larger than this is finished by dense elimination.
constexpr double kDefaultLeafEntries = 1 << 12;
// An elimination is sliced, by branching, until no bucket is larger than this, so that it runs in the
// processor's cache.
constexpr double kDefaultSliceEntries = 1 << 16;
// A hidden variable is averaged into the payoff ahead of its turn if its bucket is no larger than this.
constexpr double kDefaultSharpeningEntries = 1 << 15;
// The largest mini-bucket of a bound on the mass.
constexpr double kDefaultBoundEntries = 1 << 17;
// The largest bucket that is ever built, if the memory limit allows it.
constexpr double kDefaultMaxEntries = 1 << 27;
// The work that is done on one thread before local search, more threads or more machines start.
constexpr double kDefaultWarmUpEntries = 1 << 23;

// ---- Scores and rounding

// The bits of a mantissa that are compared. The rest depend on the order of additions, and would keep ties
// from being pruned.
constexpr int kScoreBits = 38;
// What 64 roundings may leave of payoffs that cancel, as a fraction of their size.
constexpr double kCancellationError = 0x1p-46;
// What is added to a sum of parts' rounded bounds, for each part, as a fraction of the range of values.
constexpr double kRoundingMarginPerPart = 0x1p-36;
// States whose bounds differ by less than this fraction of the range of values count as not moving the bound.
constexpr double kMinRelativeSpread = 1e-9;
// Logarithms of masses that differ by less than this are tied. It is half a step of the rounding of scores.
constexpr double kLogTieTolerance = 0x1p-39;

// ---- Memory

// With less for each, threads would take each other's memory.
constexpr int64_t kMinBytesPerThread = 96 << 20;
// The memory for each entry of the largest bucket, which is held together with its inputs and its ancestors.
constexpr double kBytesPerBucketEntry = 100;
// The largest bucket under any memory limit.
constexpr double kMaxBucketEntries = 0x1p30;
// A slice is at least this many times smaller than the largest bucket that is allowed.
constexpr double kMaxBucketOverSlice = 4;
// The open nodes may take this fraction of the memory limit, after which the search is depth first.
constexpr double kOpenNodeMemoryFraction = 0.125;
// They never take more than this.
constexpr double kMaxOpenNodeBytes = 256 << 20;
// The search of a part gets this fraction of that, since the searches of several parts are open at once.
constexpr double kPartMemoryFraction = 0.125;
// An open node's memory for each variable: its states, orders, path and the headers of its tables.
constexpr double kNodeBytesPerVariable = 100;
// The freed blocks that a thread keeps for reuse take at most the memory limit divided by this.
constexpr int64_t kMemoryOverFreeLists = 8;
// They never take more than this.
constexpr int64_t kMaxFreeListBytes = 512 << 20;
// The smallest block for a table's entries.
constexpr size_t kMinTableBytes = 256;

// ---- The loops over tables

// The doubles that a vectorised loop works on at once.
constexpr size_t kVectorLanes = 16;
// The entries that a block of inner axes should reach.
constexpr size_t kBlockEntries = 64;
// A block over which one operand is constant grows until it has this many.
constexpr size_t kLongBlockEntries = 1024;
// A loop of up to this many entries is short. It gets short blocks, and no operand is copied for it.
constexpr double kMaxShortLoopEntries = 1024;
// The entries in a block of a short copy.
constexpr size_t kShortCopyBlockEntries = 8;
// Operands within this ratio of sizes get the shortest block, since the smaller will be repeated along it.
constexpr double kMaxRatioOfSimilarSizes = 256;
// An operand is copied out along a block only if each entry of the copy is read at least this often.
constexpr double kMinReadsPerBroadcastEntry = 4;
// The largest such copy.
constexpr double kMaxBroadcastEntries = 1 << 16;
// A large contraction or copy checks the limits after each chunk of this many reads.
constexpr size_t kReadsPerChunk = 1 << 22;
// The work between two checks of the limits.
constexpr double kEntriesBetweenLimitChecks = 0x1p18;
// The most joint states that are reduced in one pass. More would be read from too far apart.
constexpr double kMaxTermsPerEntry = 16;
// The entries that a block of a Projection should reach, to pay for its loop.
constexpr size_t kMinProjectionBlock = 32;
// A contiguous block grows until it has this many, which still stay in the nearest cache.
constexpr size_t kLongProjectionBlock = 256;

// ---- Elimination and propagation

// Scanning a larger table for forced or determined states seldom finds any.
constexpr size_t kMaxScannedEntries = 1 << 12;
// A message is rescaled once its largest entry has a binary exponent of this size. Thirty such can still be
// multiplied in a double.
constexpr int kMinExponentToRescale = 32;
// The deepest nesting of conditioning in a sum, which uses the call stack.
constexpr int kMaxSumNesting = 400;
// A bucket of up to this many times a table's size leaves a message no larger than that table.
constexpr double kBucketOverTable = 2;

// ---- Collapsing

// The most joint states of a separator. Beyond this nearly every vector is extreme.
constexpr double kMaxSeparatorStates = 16;
// The most vectors that are tested for one group.
constexpr double kMaxGroupVectors = 1024;
// A group that keeps more than this fraction of its vectors only hides the structure.
constexpr double kMaxKeptVectorFraction = 0.75;
// A larger bucket waits for a planned order.
constexpr double kMaxCollapsedEntries = 1 << 20;
// So does a variable that is in more tables than this.
constexpr size_t kMaxCollapsedTables = 12;
// Small tables propagate better, so no larger message than this is made without a plan.
constexpr double kSmallEntries = 32;
// The same for marginal MAP, where larger tables mean that fewer buckets are split.
constexpr double kSmallEntriesForMap = 64;
// Planning takes time quadratic in the variables, so a network with more than this is cut down harder first.
constexpr size_t kHugeNetworkVariables = 4096;
// The size of a small message in such a network.
constexpr double kSmallEntriesInHugeNetwork = 4096;
// A combination of vectors may miss its target by this fraction, which is a few dozen roundings.
constexpr double kMaxCombinationError = 1e-14;
// A pivot of the simplex method must be more than a few roundings.
constexpr double kMinPivot = 1e-15;
// The simplex method is given up after this many pivots for each row.
constexpr size_t kMaxPivotsPerRow = 8;

// ---- Independent parts

// The most unit variables in a cut, since each part is solved again for each of their joint states.
constexpr int kMaxCutSize = 6;
// For the same reason, the tables that are cut off must have this many axes for each variable of the cut.
constexpr int kMinAxesPerCutVariable = 24;
// How many blocks are tried for a cut. A variable that all parts share is in every block's cut.
constexpr size_t kMaxBlocksTried = 4;
// The estimated work below a node whose parts are unsolved. It gives local search the time to find a first
// unit.
constexpr double kUnknownPartsCost = 5e9;

// ---- Annealing of elimination orders

// Annealing may take this fraction of an order's cost.
constexpr double kPlanningCostFraction = 0.05;
// The work of its first round. The cost often falls so far that no longer round is due.
constexpr double kFirstPlanningRound = 4e6;
// Each round is this many times as long as the one before.
constexpr double kPlanningRoundGrowth = 4;
// The most work on one order at the root.
constexpr double kMaxPlanningAtRoot = 1e9;
// The most work on one order elsewhere, where pruning is likelier to come first.
constexpr double kMaxPlanningBelowRoot = 4e6;
// A downstream order is still good this many branchings later.
constexpr int kLevelsBetweenAnnealing = 3;

// ---- Branching

// For its tight bound, eliminating downstream first may cost this many times as much as the best order.
constexpr double kMaxDownstreamCostRatio = 4;
// If the variable with the best priority covers less than this fraction of the cost, coverage alone decides.
constexpr double kMinCoveredFraction = 0.5;
// Repeated work below this fraction of the cost is not worth the larger tables that sharing it makes.
constexpr double kMinSharedFraction = 0.2;
// A shared step's bucket may be this many times as large as a slice.
constexpr double kSharedBucketOverSlice = 4;
// If each branch would repeat more than this fraction of the cost, elimination is preferred to branching.
constexpr double kMaxRepeatedFraction = 0.5;
// The priority of a variable that shares a weight with a payoff's hidden variable. That of any other is 1.
constexpr double kPriorityNearPayoff = 2;
// The priority of a variable in a payoff.
constexpr double kPriorityInPayoff = 4;
// What is added to the priority of a variable whose states move the bound by the whole range of values.
constexpr double kPriorityPerSpread = 100;
// The fraction of the nodes that are taken in dives, which find units but prove nothing.
constexpr double kDiveFraction = 0.1;

// ---- Masked and relaxed bounds

// A weight with more joint states outside the payoff gives no mask, since nearly every entry is possible
// under one of them.
constexpr double kMaxStatesOutsideMask = 4;
// A masked payoff is folded over an outer axis only if it has this many entries. Fewer would leave no run for
// the vectorised loop.
constexpr double kMinEntriesToFold = 512;
// With fewer slices than this, the exact bound is about as quick as a relaxed one.
constexpr double kMinSlicesToRelax = 16;
// A relaxed bucket of this many slices still fits the processor's cache.
constexpr double kRelaxedBucketOverSlice = 2;
// It is also this many times smaller than the exact cost, so that the whole bound costs a fraction of the
// exact one.
constexpr double kExactCostOverRelaxedBucket = 32;
// A bucket's weights cannot be relaxed, so they may be this many times as large as a relaxed bucket.
constexpr double kRelaxedWeightsOverBucket = 16;

// ---- Local search. It shortens no proof, so it gets a small part of the work, and ends once it stalls.

// The first run gets this fraction of the root's estimated cost.
constexpr double kLocalSearchCostFraction = 0.03;
// The work of one run for a high value, where new starts gain more than longer runs.
constexpr double kLocalSearchRunEntries = 2e8;
// The most work of any run.
constexpr double kMaxLocalSearchEntries = 1e9;
// A run aims at this many rounds.
constexpr double kLocalSearchRounds = 200;
// But it aims at no round shorter than the warm-up divided by this.
constexpr double kWarmUpOverMinRound = 16;
// A round is cut off at this many times its aim.
constexpr double kMaxRoundOverTarget = 4;
// The unit variables that the first round frees.
constexpr size_t kFirstNeighbourhoodSize = 4;
// The percentage of rounds that free variables which are near each other. The others free any at random.
constexpr int kPercentOfConnectedRounds = 70;
// A run ends after this many rounds with no better unit.
constexpr int kMaxStalledRounds = 30;
// Later runs start only once the search has lasted this many warm-ups, about a second, and are at least as
// far apart.
constexpr double kWarmUpsBetweenLocalSearches = 128;
// One thread gives them a tenth of its work.
constexpr double kTreeWorkOverLocalSearch = 9;
// What is taken off their scores, as a fraction of the range of values. It is more than rounding can add.
constexpr double kLocalSearchPenalty = 0x1p-36;

// ---- Ties. Once value and bound meet, the search looks on for an earlier unit, so that all runs agree.

// The work between two tests of whether they have met.
constexpr double kEntriesBetweenProofChecks = 2e8;
// Looking on may add this fraction of the work so far.
constexpr double kTieSearchWorkFraction = 0.25;
// It may always take this much.
constexpr double kMinTieSearchEntries = 4e8;

// ---- A minimum share. The bound on the share is built at every node, so it is kept small.

// The size of its mini-buckets.
constexpr double kShareMiniBucketEntries = 256;
// Its rounds of moment matching.
constexpr int kSharePasses = 4;
// The slack on the logarithm of the share, far above its rounding. The share itself is checked at the end.
constexpr double kLogShareTolerance = 1e-9;
// The bound from extreme rays is used only if its buckets are at most this many slices.
constexpr double kExtremeRayBucketOverSlice = 4;

// ---- Marginal MAP: restarts with larger mini-buckets

// The first size of a mini-bucket, which solves most problems in milliseconds.
constexpr double kFirstMiniBucketEntries = 256;
// Each size is this many times the one before, so that all earlier starts cost little beside the last.
constexpr double kMiniBucketGrowth = 8;
// All mini-buckets together may have this fraction of the largest bucket's entries, since each open node
// keeps a copy.
constexpr double kMiniBucketEntriesFraction = 0.5;
// The largest size is tried along up to this many more orders, since the bound depends so much on the order.
constexpr int kMaxFurtherOrders = 3;
// Each of those has this many times the size of the one before, which is enough to change its annealing.
constexpr double kGrowthForAnotherOrder = 1.02;
// A size is searched for this many times its root's work, which is about as long as the next size takes at
// the root.
constexpr double kRestartBudgetOverRootWork = 8;
// But it is searched for at most this many warm-ups, since the other threads should not wait for more than
// seconds.
constexpr double kMaxWarmUpsPerRestart = 512;
// Local search, and each round of the tree search, get this fraction of that budget.
constexpr double kRoundBudgetFraction = 0.2;
// Another round follows only if the gap has shrunk to this fraction of what it was.
constexpr double kMaxGapRatioPerRound = 0.97;
// A larger size is kept if it lowers the logarithm of the bound by this much.
constexpr double kRestartLogGain = 1.0;
// It is also kept if it closes this fraction of the gap.
constexpr double kRestartGapFraction = 0.15;

// ---- Marginal MAP: nodes. "Bound" in these ratios is the size of a mini-bucket times the number of tables.

// Until a problem's bits have shrunk to this fraction, its inherited shifts beat new mini-buckets.
constexpr double kRebuildBitsFraction = 0.8;
// Exact elimination at this cost is as quick as building a new bound.
constexpr double kEliminationOverBound = 200;
// Its whole cost must also be this many times less than the largest bucket that is allowed.
constexpr double kMaxBucketOverEliminationCost = 4;
// A bound by exact elimination along a mixed order is as quick as mini-buckets up to this cost.
constexpr double kExactMixedOverBound = 2000;
// Its buckets must also be this many times smaller than the largest that is allowed.
constexpr double kMaxBucketOverMixedBucket = 2;
// The work of annealing at a root, which is a fraction of a new bound's time.
constexpr double kRootPlanningOverBound = 150;
// It is less where the order is inherited.
constexpr double kRebuildPlanningOverBound = 6;
// An order that serves only for exact elimination is annealed once its cost is within this factor of that.
constexpr double kMaxGainByAnnealing = 100;
// The memory for each entry of the mini-buckets along a path. Past the limit, nodes build their own.
constexpr double kBytesPerInheritedEntry = 64;
// For branching, states are in doubt if their scores are within the gap, divided by this, of the bound.
constexpr double kDoubtScalesPerGap = 4;

// ---- Marginal MAP: moment matching

// The rounds for new mini-buckets. Later ones gain next to nothing.
constexpr int kColdStartPasses = 20;
// The rounds for inherited ones, which are enough to take in one more decision.
constexpr int kWarmStartPasses = 3;
// A round that closes less than this fraction of the gap has stalled.
constexpr double kMinGapFractionPerPass = 0.02;
// This many stalls end the rounds.
constexpr int kMaxStalledPasses = 2;
// The step is multiplied by this after each overshoot.
constexpr double kStepDamping = 0.6;
// The largest shift of a logarithm. Larger ones come from entries that do not matter, and overshoot.
constexpr double kMaxCostShift = 4;
// Weights settle more slowly than costs, so they take larger steps.
constexpr double kWeightStepOverCostStep = 2;
// The most by which a cluster's entropy counts as being below its bucket's mean, which limits the growth of
// its weight.
constexpr double kMaxEntropyAdvantage = 1.0;
// The smallest weight before normalising. Powers beyond its inverse lose digits.
constexpr double kMinClusterWeight = 0.02;
// The power to which max-marginals are raised where they enter a sum. Sharper beliefs gave tighter bounds on
// pedigrees.
constexpr double kInverseTemperatureIntoSums = 4;
// The temperature of a maximum inside a sum. A hard maximum would pass no belief to a near tie.
constexpr double kTemperatureInsideSums = 0.3;

// ---- Marginal MAP: the beam

// Its width, as a multiple of a bucket's mean entries. Such a beam takes as long as a few passes.
constexpr double kBeamOverBucket = 1;
// The same where there are hidden variables, since it then proves less.
constexpr double kBeamOverBucketWithSums = 0.1;
// A node with inherited mini-buckets costs this fraction of a new one, and so does its beam.
constexpr double kWarmStartBeamEffort = 0.1;
// The widest beam through hidden variables. A wider one finds no better unit.
constexpr double kMaxMixedBeamWidth = 64;
// The beam is left out where summing its unit's mass costs more than this many times the mini-buckets'
// entries, and so takes longer than a new bound.
constexpr double kMaxEvaluationOverBound = 200;
// The memory for each extension of the beam, apart from its row of states.
constexpr size_t kBytesPerBeamExtension = 64;

// ---- The cost model: the table entries that other operations count as. All budgets of work depend on these.
namespace cost {

constexpr double kContractionSetup = 500;       // For each chunk of a contraction.
constexpr double kCopySetup = 200;              // For each copy of a table.
constexpr double kMaximumPerEntry = 0.5;        // Finding a table's largest entry.
constexpr double kMaxMarginalsPerEntry = 2;     // Finding it under each state of each axis.
constexpr double kFilteringPerEntry = 4;        // Removing states from one axis.
constexpr double kBucketScanPerTable = 10;      // Finding the tables of a bucket.
constexpr double kPropagationPerTable = 20;     // One round of propagation.
constexpr double kPlanningPerTable = 400;       // Building the graph, and an order.
constexpr double kCollapsePerTable = 200;       // Visiting a variable's bucket.
constexpr double kPartsPerVariable = 30;        // Finding independent parts.
constexpr double kUnitCutPerVertex = 200;       // Looking for a cut.
constexpr double kRedundancyTestPerEntry = 20;  // Setting up a linear programme.
constexpr double kPivotPerEntry = 4;            // One pivot of it.
constexpr double kClusterSetupPerEntry = 4;     // Building a mini-bucket.
constexpr double kClusterSetupPerItem = 4000;   // The same, for each table or message in it.
constexpr double kClusterPassPerEntry = 2;      // One plain pass over a mini-bucket.
constexpr double kExponentialPerEntry = 8;      // One pass that takes exponentials.
constexpr double kLogarithmPerEntry = 20;       // Taking the logarithms of a weight.
constexpr double kMarginalSetup = 300;          // For each marginal of a mini-bucket.
constexpr double kMessageSetup = 400;           // For each message.
constexpr double kBeamLookup = 20;              // For each assignment of a beam, in each mini-bucket.
constexpr double kBeamLookupPerState = 6;       // The same, for each state.
constexpr double kBeamMergePerExtension = 150;  // Hashing and storing it.
constexpr double kBeamLevelSetup = 500;         // For each variable that a beam assigns.
constexpr double kLinkSetupPerEntry = 80;       // Finding the row and the column of a chain's entry.
constexpr double kLinkSetupPerTerm = 12;        // Sorting a term into its row.
constexpr double kOrderCostPerLink = 100;       // Costing one link of an order.
constexpr double kScalarProduct = 4;            // A product of one sparse vector.
constexpr double kScalarEntry = 6;              // One pass over one of its entries.
constexpr double kPanelProduct = 6;             // A product in all the lanes of a panel.
constexpr double kPanelEntry = 16;              // Clearing, masking and bounding one of its entries.
constexpr double kPanelSetup = 200;       // For each product of a panel, and each vector that is read out.
constexpr double kCutSetupPerEntry = 12;  // Making a cut.
constexpr double kLongCutTest = 200;      // Fetching the later entries of a cut from memory.

}  // namespace cost

}  // namespace unitselect::tuning
