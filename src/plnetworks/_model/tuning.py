"""Every tuned constant and size switch of the statistics, each with its reason.

Those that are compiled into a kernel stand beside it, since numba's cache is keyed on the kernels' source alone.
"""

#: The standard errors from which anything counts as clear: that a gene varies, has links or belongs to a module, that
#: groups share their correlations, and how many of them have an edge. The best sets of independent genes reach about 2.
CLEAR_Z = 3.0

# The E-step

#: An isolated gene gets this log rate and no counts, which makes it missing data.
MISSING_LOG_RATE = -30.0
#: ADMM passes from a cold start and from the posterior of the round before, and steps for the rates a user asks for.
FIRST_PASSES, WARM_PASSES, LATENT_PASSES = 8, 2, 45

#: A fit keeps the sizes and terms of so many cells of each group, from which new cells can be drawn.
TYPICAL_CELLS = 64

# The genes' own parameters

#: The wide prior standard deviation, on the log scale, of a standardised term's effect, of a gene's slope on the log
#: size (real slopes have about 0.4), and of a cell's latent size.
SIZE_SD = 1.0
#: No step moves a cell's log mean, or lowers a log variance, by more than this.
LONGEST_STEP = 1.0
#: The prior of a gene's spread alone: its median, and the standard deviation of its log. Without it, a gene
#: with only Poisson noise would drift toward no spread for hundreds of rounds.
LEVEL_CENTRE, LEVEL_SD = 0.5, 0.5
#: How far a gene's log spread, and its coefficients on the size, vary between groups: the weight of 20 deep cells.
GROUP_SD = 0.16
#: The fit of independent genes only gives slopes and a start.
START_TOL = 0.01

# The consensus prior: the centres

#: The prior expects a gene's partial correlations to have this norm. Less makes the strongest edges recur more, and
#: predicts new cells worse.
PARTIAL_NORM = 0.38
#: A clear pair outside the programmes has so many times its scores' squared partial correlation as prior variance.
ALONE = 10.0
#: A network has so many pairs, and up to so many more for each gene: all pairs of 316 genes. Real cells need those.
FREE_PAIRS, PAIRS_A_GENE = 40_000, 30
#: A probability or a share below this counts as 0.
NEGLIGIBLE = 0.01

# The consensus prior: each group's own

#: A score counts for no more than this many standard deviations.
MOST_SCORE = 6.0
#: Groups are compared as a whole by this many genes.
PANEL_GENES = 300
#: The times that each group is compared with the others, which are cleared a little more each time. After the first,
#: only so many genes are, those with the clearest links: the others have little to clear, and the cost is the cube.
COUPLING_ROUNDS, COUPLING_GENES = 3, 2500
#: How far a coupled gene's agreement with its neighbours varies between groups. Real donors show 0.1 to 0.25.
COUPLING_SD = 0.2
#: The shares of uncoupled genes that a group, a gene or a neighbourhood may have, and their prior weights.
UNCOUPLED = (0.005, 0.1, 0.3, 0.75, 0.99), (0.93, 0.03, 0.02, 0.01, 0.01)
#: A gene's neighbours count as this many witnesses at most, since their noise is partly the same.
NEIGHBOURS = 6
#: A gene is as likely off as on at this share of the rate at which its links were learned. Ambient RNA leaves 0.05.
OFF_RATE = 0.17
#: A pair is novel for what it has beyond this many times its correlation elsewhere. A gene is as likely as not to be
#: in a novel programme when that stands out by so many standard errors in its strongest pairs.
NOVEL_RATIO, NOVEL_Z = 2.0, 3.5
#: A group's edge has this times its size as its prior variance around the centre's. More makes its strongest edges
#: recur less, and less predicts tumours' cells worse.
OWN_VARIANCE = 0.02
#: A group's own fit ends at so many times `tol`. Its parameters say much less of an edge than the centre's do.
OWN_TOL = 10.0
#: The prior standard deviation of a link that only one group has.
OWN_EDGE_SD = 0.25

#: Along a number, networks are fitted at up to so many knots, and a typical group has so many cells or more at each.
KNOTS, PIECE_CELLS = 6, 30

# The published prior

#: The paper's grid of v0, in units of sqrt(groups x log(genes) / cells), and its γ in the EBIC.
GRID, EBIC_WEIGHT = (0.1, 0.25, 0.5, 1, 5), 0.5
#: The ridge on the covariance whose inverse is the start, and the least slope that its log counts are taken to have.
START_RIDGE, START_SLOPE = 0.01, 0.25
#: So many rounds are plain EM, and sort pairs at a v0 that is drawn toward OPENING_V0 (in the grid's units), in full
#: from OPENING_GROUPS groups. That led to the local optima with most true edges.
OPENING_ROUNDS, OPENING_V0, OPENING_GROUPS = 3, 0.155, 30
#: An M-step under any prior may end once its steps have slowed to FORCING times the first. In the opening rounds it
#: is solved to OPENING_TOL, so that another `tol` leads to the same local optimum.
FORCING, OPENING_TOL = 0.3, 3e-3
#: The most rows of a dense matrix that is factorised for each group, since the cost is their cube. It bounds the likely
#: pairs that are estimated together, and the genes for which the default may take this prior.
DENSE_ROWS = 1000

# The choice of prior

#: The joint prior is chosen where groups clearly share less than this of their correlations. The paper's simulations
#: have up to 0.03, and real donors 0.6 and more.
LEAST_SHARE = 0.1
#: With fewer cells in a typical group than this share of the genes, a joint fit drifts toward a singular one.
FEW_CELLS = 0.25

# The evidence

#: A gene that up to the first number of a group's cells have is too rare to judge there. The second is enough.
DETECTED_CELLS = (5, 10)
#: The highest probability at a gene that so few of a group's cells have, and in a fit that has not converged.
UNSURE = 0.8
#: A group's estimate takes the variance that its cells show where that is over this many times a normal one's.
HEAVY = 1.25
#: With fewer genes, errors in the cells' sizes cannot be told from edges, and are not taken out.
SIZE_GENES = 20
#: The highest prior probability of a shared edge, even between hubs. With few cells most pairs of a programme reach
#: it, and at a half, thousands would be edges on next to no evidence.
MOST_LIKELY = 1 / 6
#: Rounds of EM for a mixture's weights. They are learned from up to FREE_PAIRS pairs of each end of the evidence.
MIXTURE_ROUNDS = 20
#: The prior on the share of edges adds absent pairs, this share of all. Where the pairs are too noisy to show the
#: share, it would follow their noise, and the count of edges with it.
ABSENT_SHARE = 0.1
#: The precision of the prior on how far hubs attract edges.
DEGREE_RIDGE = 4.0
#: The mixture's components: the share of the groups that have an edge, and its partial correlation.
SHARES, SIZES = (0.2, 0.6, 0.8, 0.97), (0.025, 0.05, 0.1, 0.2, 0.4, 0.8)
#: The standard deviation of a group's edge around its size, over that size.
SIZE_SPREAD = 0.3
#: A group's estimate shows this share of its departure from the centre, as measured in simulations.
SHOWN = 0.93

# The check of a fit

#: When a gene's statistics are off: see `diagnostics.Limits`. In real UMI counts, some genes pass these: markers of a
#: minority of the cells, and spike-ins.
GENE_LIMITS = {"sure": 3.5, "zeros": 0.1, "low": 2.5, "spread": 2.5, "size_trend": 0.6, "scatter": 2.5}
#: For the mean over a group's genes. Real UMI counts stay well within these, even in a mixture of cell types.
GROUP_LIMITS = {"sure": 6, "zeros": 0.07, "low": 3, "spread": 5, "size_trend": 0.6, "scatter": 1.3}
#: The fit's own check looks at no more groups, cells of each, and genes, so that it takes milliseconds.
GLANCE = (8, 150, 40)
#: Keeps one count, where next to none is expected, from outweighing all other cells in a trend.
LEAST_VARIANCE = 0.05

# Tests between conditions: the linear model

#: A combination of terms cannot be estimated when less than this share of its sum of squares is left. Rounding: 1e-15.
COLLINEAR = 1e-10
#: The prior is learned from about this many weak features, and as many strong ones. More would change nothing.
PRIOR_SAMPLE = 10_000
#: The prior gets at most this many degrees of freedom for each of a test's own. With few replicates, features that
#: vary much between donors cannot be seen, and real tumours would seem all alike.
MOST_LENT = 10.0

# Tests between conditions: partial correlations

#: An estimate of r is off by up to PARTIAL_BIAS hypot(r, PARTIAL_LEAK), times the share of its standard error that is
#: Poisson noise. Measured on simulated cohorts of 400 donors, in which one condition has a fifth of the counts.
PARTIAL_BIAS, PARTIAL_LEAK = 0.2, 0.15

# Tests between conditions: correlations

#: Steps of Fisher scoring for the genes' means. Further ones move a correlation by far less than its standard error.
MEAN_STEPS = 4
#: A count is odd from this many standard deviations on the log scale, which 3 in 100,000 exceed.
#: Below that, one cell of 1,200 moves a correlation by less than 0.1. At 3.5, real cells give fewer findings.
ODD_Z = 4.0
#: Means fitted to n cells raise a correlation r by up to about this many r / n. Measured on simulated groups of 40
#: cells, with all and with a quarter of the counts.
CORRELATION_BIAS_SLOPE = 3.0
#: A rough dispersion leaves out this many √n of n cells: 4 of 1,200. More would cut into a small condition's true tail.
TRIMMED = 0.1

# Modules

#: Genes are linked from this similarity, and Markov clustering has this inflation. With less of either, neighbouring
#: programmes merge. With more, the genes that answer to interferon fall apart.
LINKED_FROM, INFLATION = 0.4, 1.8
#: Two sets are one programme if their factors are correlated by this much. A gene joins a set if it is correlated with
#: it by this share of what the set's own genes are.
ALIKE = 0.85
#: A weaker mean correlation makes no module, however many cells show it. Errors in the cells' sizes leave up to 0.05.
LEAST_CORRELATION = 0.1
#: So many times, each gene goes to the set that it fits best. Once leaves sets that are less steady and less true.
SORTING_ROUNDS = 4
#: A ridge on a centre tones down the broad programmes that blur all sets. The groups' scatter does so in their mean.
CENTRE_RIDGE = 0.08

# Planning

#: So many groups, of so many cells, show how depth changes a sampling variance: to about 5%.
SIMULATED = (8, 1000)
#: The standard deviations of log τ among sets that are equally likely beforehand. With less than the first, a few
#: overlapping sets would pass for many witnesses of one τ.
SET_SPREADS = (0.25, 0.5, 1.0, 2.0)
#: The points of an integral over the test's error. With 96, no power moves by more than 0.02.
STUDIES = 16

# The solvers and the cache. These set what a fit costs, and not its optimum.

#: A group's cells are cut into chunks of about so many, or as many as the genes. Each chunk has a p x p sum.
CHUNK_CELLS = 512
#: A product of p x p matrices is cut into an even number of bands from this many genes. Thinner bands are slow.
BAND_ROWS = 128
#: So many numbers are worked on at once, few enough to stay in the processor's cache.
CACHED = 2**16
#: Below this `tol`, the rounding of float32 would keep a fit from converging, and the posterior is held in float64.
EXACT_BELOW = 1e-4
#: ADMM's ρ on the scale of a unit diagonal, and its over-relaxation. They took the fewest passes on real cells.
ADMM_STEP, ADMM_RELAXATION = 0.6, 1.6
#: The share of the posterior covariance in the curvature. EM has 1 and crawls. Near 0, steps overshoot.
DAMPING = 0.1
#: The share of the prior's root precision in each factor of the preconditioner, which took the fewest rounds.
RIDGE_SHARE = 0.25
#: Conjugate gradients end after so many passes, and L-BFGS remembers so many rounds.
STEP_PASSES, MEMORY = 20, 8
#: A sparse network's curvature is measured anew once it has moved by this share.
STALE = 0.05
#: A step is cut until even this many times it would leave the network positive definite.
STEP_MARGIN = 1.5
#: Beyond so many genes, the consensus prior works out its matrices on the free pairs alone.
SPARSE_GENES = 1000
#: There the E-step's linear systems are solved to this share, below the 0.25 at which its relaxation would diverge, and
#: the curvature comes from up to so many cells, and its preconditioner has so many programmes.
SOLVER_ERROR, CURVATURE_CELLS, RANK = 0.1, 2000, 32
#: Conjugate gradients take some thirty steps, whose every operation takes as long as thirty of LAPACK's.
SPARSE_COST = 1000
