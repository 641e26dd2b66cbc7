"""Every size at which a method changes its way, with its unit and its reason.

No answer may depend on these. Read them as ``limits.NAME`` at the time of use, so that the fuzzer
can shrink them and reach every path on cases that are small enough to enumerate.
"""

# Distances in one block: some milliseconds of work, and 16 MB.
BLOCK_CELLS = 2_000_000
# Pairs of boxes in one block. They are passed over several times, so they must fit the CPU's cache.
CACHED_CELLS = 200_000
# Sites up to which the heuristics and the first bounds may use the n × n matrix.
DENSE_SITES = 4000
# Sites up to which the triangle inequality is verified, in n³ / 2 steps.
VERIFIED_SITES = 1000

# Sites in one pool of tabu search on many points, and how many chosen ones may move in it.
POOL_SITES = 1500
POOL_MOVERS = 150
# Rows without terms that get prices of their own in tabu search. Each costs a pass over the sites.
TABU_PRICED_ROWS = 4
# Sites that it tries to drop in one move, where it can guess the best swap and where it cannot.
NARROW_DROPS = 4
WIDE_DROPS = 12
# Units of work without a record that it spends on criteria, for each unit of patience.
PATIENT_WORK = 2e8
# Sites in a neighbourhood for HiGHS: for each one chosen, and at least. Then its nodes.
NEIGHBOURS_PER_CHOICE = 3
NEIGHBOURHOOD_SITES = 20
NEIGHBOURHOOD_NODES = 30
# Such neighbourhoods in all, and in a row without a gain.
NEIGHBOURHOODS = 30
NEIGHBOURHOOD_FAILURES = 5
# Sites from which a second thread pays for tabu search.
THREADED_SITES = 50
# Sites, and the count, from which tabu search tries a probe's graph before the exact search does.
GUESS_SITES = 65
GUESS_COUNT = 12
# Units of work that a probe does with greedy cliques alone, before priced ones join in.
UNPRICED_WORK = 6e7
# Sites of a component up to which that search settles it beforehand. They must fit in a word.
ISLAND_SITES = 64
# Sites from which it branches on camps only of sites that share most of their conflicts.
CHOOSY_SITES = 30
# Rows up to which a walk with a free count is tried, as each of its moves weighs them all.
WALKED_ROWS = 16
# Distances sampled as thresholds for a free count, and the units of work that each trial gets.
TRIAL_LEVELS = 4000
TRIAL_WORK = 2e7

# Points, in all and for each one chosen, beyond which maxminmin works on boxes of them.
BOXED_SITES = 1200
BOXED_SITES_PER_CHOICE = 20
# Units of work on boxes, for each pair of sites, before native probes go on with the sites.
BOXED_PAIR_WORK = 8
# Rows up to which it works on boxes, as each box keeps a number for each row.
BOXED_ROWS = 300

# Sites to choose from which maxminmin gets sparse graphs too, as its probes are seldom quick.
SPACED_COUNT = 20
# Candidates from which it gets them at once, and the proof's work after which fewer do. They take
# seconds to compile.
SPACED_SITES = 1000
SPACED_AFTER = 1.5e9
# Sites to choose below which the native passes lower the bound sooner than its LP does.
PASSED_COUNT = 150
# Conflicts, under a second's worth, up to which its first bounds take sites and not boxes.
SPACED_CONFLICTS = 2_500_000
# Conflicts in a sample for its local search, and for each site where no sample is needed.
SAMPLED_CONFLICTS = 1_000_000
UNSAMPLED_DEGREE = 100
# Points for each one chosen from which a sample is too coarse, and the chosen are pushed apart.
NUDGED_SITES_PER_CHOICE = 200
# Steps of its LP between two searches for cliques, which cost much on graphs so dense.
SPACED_STEPS = 100
# Boxes up to which they stand for the sites in a bound. Each takes a tenth of a millisecond.
SPACED_BOXES = 300_000
# Sites up to which dominance on a sparse graph goes by rows of bits, which take 50 MB.
BITSET_SITES = 20_000

# Sites beyond which a k-d tree finds neighbours sooner than blocks, and axes up to which it does.
TREE_SITES = 200
TREE_AXES = 10
# Conflicts, counted from both ends, that thinning lists: 120 MB, and several times that in use.
LISTED_CONFLICTS = 30_000_000
# Sites whose conflicts a greedy pass lists at once. All of them may conflict.
GREEDY_BATCH = 1000
# Sites that one minimum cut may bring into an independent set. It cannot be interrupted.
MERGED_SITES = 10_000
# Nodes, some milliseconds' worth, for the search of a component that fits in one word.
SMALL_COMPONENT_NODES = 20_000
# Sites of a component that an exact method is given at first. This grows with each round.
EXACT_COMPONENT_SITES = 150
# Conflicts visited, some seconds' worth, after which thinning with no proof in sight winds up.
THINNING_WORK = 1e10

# Sites on either side of the edge that screening by rows moves at once. It starts at three bands.
BAND_SITES = 500
# Sites up to which an eigenvalue, and a diagonal fitted site by site, repay their cubic time.
EIGENVALUE_SITES = 700
FITTED_SITES = 250
# Rows that one node of the concave search may hold on counts of clusters, and on cliques.
COUNT_ROWS = 100
CLIQUE_ROWS = 300
# Rows of the rules that may have a price there.
PRICED_ROWS = 200
# Sites up to which clusters are sought, which takes quadratic time and cannot be interrupted.
LINKED_SITES = 4000
# Open nodes, and numbers in their memos (32 MB), up to which that search goes best first.
FRONTIER_NODES = 1000
FRONTIER_CELLS = 4_000_000
# Rows of the rules up to which its prices settle so fast that HiGHS is only a last resort.
FEW_ROWS = 60
# Swaps of opposite pairs on the globe, some tenths of a second's worth.
ANTIPODE_SWAPS = 400
# The count, and the entries of his table, up to which Pisinger's search is tried.
PISINGER_COUNT = 14
PISINGER_CELLS = 25_000_000
# Sites from which, and the count up to which, maxsummin takes its prices from an LP.
LEVEL_LP_SITES = 120
LEVEL_LP_COUNT = 20
# Rows of that LP, whose tableau should stay in the CPU's cache, and its rounds at one node.
LEVEL_LP_ROWS = 500
LEVEL_ROUNDS = 60
# Sites, and the count, from which maxsummin gets a bound on grades of distance beside its search.
CHAINED_SITES = 300
CHAINED_COUNT = 13
# Sites from which maxminsum is screened without its outliers, and how many those may be.
OUTLIER_SITES = 200
MOST_OUTLIERS = 40
# Live sites up to which its search lists each one's live others. That takes 20 MB at most.
ROSTER_SITES = 1000
# Eigenvectors that get tangents of their own, for maxsumsum and for maxminsum; the rest share one.
TANGENT_AXES = 60
MEAN_AXES = 8

# Rows of travel, for each demand point, that one model hands on to the next.
LEVELS_KEPT = 4

# Rows that may weigh the analyst's covering variables, and their number times the sites, for those
# variables to be replaced by dense services.
PATTERN_USES = 8
PATTERN_CELLS = 20_000_000

# Units of work, about a nanosecond each, between two looks at the clock: at first, and at most.
FIRST_ROUND = 50_000
FULL_ROUND = 20_000_000
# Units of work that a search gets before passes at higher cutoffs begin to lower its bound.
WORK_BEFORE_PASSES = 3e8
# Units of work that the native search gets before ``auto`` turns to HiGHS, and HiGHS's nodes then.
NATIVE_TURN = 2e8
HIGHS_TURN = 300
# Sites up to which ``auto`` gives HiGHS a graph of conflicts. Its root is slow on more.
CLIQUE_MIP_SITES = 1500
# Units of work that an interval of the separation gets, at least, before it is halved instead.
INTERVAL_WORK = 1e8
# Such turns that a probe with a free count gets for each one of HiGHS.
WEIGHTED_TURNS = 15
# Units of work that a proof does before tabu search gets further turns, and in a first turn.
PROOF_ALONE = 3e8
FIRST_TURN = 4e7
# Units of work, for each pair of its sites, that it takes to pose a threshold question.
PAIR_WORK = 25
# Units of work, some seconds' worth, that each method gets when no proof is sought.
HEURISTIC_WORK = 6e9
# Solutions that hold only within HiGHS's tolerances, before the numbers are declared too hard.
MOST_REFUSALS = 200

# Sites up to which alternatives are enumerated, and rounds without a find before solves take over.
LISTED_SITES = 2000
LISTING_PATIENCE = 100

# Facilities of an anticover that get their labels between two looks at the clock.
NAMED_SPOTS = 50_000
# Sites up to which a table over subsets weighs a tour. It doubles with each site.
TOUR_TABLE_SITES = 13
# Sites up to which such a table weighs a matching, where only Fibonacci-many subsets arise.
MATCHING_TABLE_SITES = 18
# Array operations of a remote search between two looks at the clock.
REMOTE_BATCH = 2e7
# Array operations, some seconds' worth, up to which ``auto`` enumerates, and up to which it swaps.
REMOTE_EXACT_WORK = 5e8
REMOTE_SWAP_WORK = 2e9
# Array operations, some hours' worth, beyond which enumeration needs a time limit.
REMOTE_MOST_WORK = 1e12
