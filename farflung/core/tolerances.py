"""Every tolerance that a proof or a verdict rests on, with its unit and its reason."""

# Share of the value: what "optimal" promises.
PROOF_TOLERANCE = 1e-6
# Share of a sum's terms that rounding may cost, so that 0.1 + 0.2 <= 0.3.
ROUNDING = 1e-12
# Share of a sum's terms that adding them in another order may cost.
REORDERING = 1e-14
# Share of a value within which two sums of distances tie.
TIE = 1e-11
# Share of a coordinate that its decimal form may have lost: a few units in the last place.
LAST_PLACE = 1e-15
# Share of a typed distance that its coordinates' last places may never exceed.
MOST_SLACK = 1e-9
# Share of a distance by which the triangle inequality may fail, as arcsin does near the antipode.
TRIANGLE = 1e-7
# Share of a gap between two points by which a k-d tree's arithmetic may differ from the metric's.
GAP_BLUR = 1e-9
# A gap whose square may round to zero, and a chord of the unit sphere that a cosine may lose.
UNDERFLOW, ANGLE_BLUR = 1e-150, 1e-6

# How far from a whole number a solver may leave an integer variable.
WHOLE_WITHIN = 1e-5
# How far a row on continuous variables may be missed: in its own unit, and as a share of its terms.
ROW_MISS, ROW_MISS_SHARE = 1e-7, 1e-9
# HiGHS's feasibility tolerance, in scaled units, once its default has let a false solution through.
STRICT_FEASIBILITY = 1e-9
# Share of the objective's largest term below which HiGHS's bounds are not believed.
HIGHS_DIGITS = 1e-5
# Share of that term within which a bound from HiGHS counts as zero.
HIGHS_ZERO = 1e-9
# Share of that term by which a relaxation's duals may be off, when they are used to fix variables.
DUAL_ERROR = 1e-6
# Share of their size within which a row's coefficients are too alike for HiGHS to tell apart.
ALIKE_COEFFICIENTS = 1e-3
# Share of a row's largest coefficient below which HiGHS may ignore what a term can add.
SPECK = 1e-7
# Ratio of two coefficients in a row beyond which HiGHS drops the smaller.
WIDEST_RATIO = 1e10

# Share of an edge within which a point is moved onto its end, as only rounding parts the two.
EDGE_END = 1e-13
# Share of an anticover's separation that may be missed, so that 0.1 fits thrice into 0.3.
SEPARATION_SLACK = 1e-10
# Share of its widest clearance that may be missed: what carrying it along the edges rounds away.
CLEARANCE_SLACK = 1e-13
# Share of a value that rounding along paths may cost, when the greedy factor is confirmed.
FACTOR_SLACK = 1e-9
# HiGHS's feasibility tolerance in a network model, where a nearly binary x stretches distances.
NETWORK_FEASIBILITY = 1e-8
# Share of the longest distance below which a tour or a matching has too few digits to be exact.
SUBGRAPH_DIGITS = 1e-3

# Sites by which a relaxed selection may miss its count, where its tangent serves as a bound.
COUNT_MISS = 1e-13
# Sites added to a counting row's room before it is rounded down, in case division fell short.
COUNT_ROOM = 1e-9
# The least gain between whole values, less room for rounding, and the largest sum that room covers.
WHOLE_GAIN, WHOLE_SUMS = 0.99, 1e10
# Share of a total's largest term below which no common unit of the terms is looked for.
FINEST_UNIT = 1e-8
