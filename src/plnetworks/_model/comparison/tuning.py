"""Every tuned constant of the tests between conditions, each with its reason."""

# The regression

#: A combination of terms cannot be estimated when less than this share of its sum of squares is left. Rounding: 1e-15.
COLLINEAR = 1e-10
#: Numbers in a chunk of features, few enough to stay in the processor's cache.
CHUNK = 2**17

# The moderation

#: The most degrees of freedom that the prior gets, so that a feature whose donors disagree is always held back.
MOST_FREEDOM = 100.0
#: Nor does it get more than this share of the other features' own: it cannot be surer than what it was learned from.
LENT_FREEDOM = 0.1
#: The prior is learned from at most this many weak features, and as many strong ones. More would change nothing.
PRIOR_SAMPLE = 20_000
#: The precision of the prior's log scale about 0, where it is by construction, and stays if few pairs are strong.
SCALE_PULL = 4.0
#: At least this share of the sampling variance is there, also where features are too few or too alike to show it.
LEAST_SAMPLING = 0.8
#: Rounds of reweighting for the variance components, which settle to three digits in about five.
COMPONENT_ROUNDS = 8
#: Donors may agree by chance, but their mean is no surer than their cells make it. So the squared error is at least
#: this share of the sampling variance that the cells show. At 1, a fifth of the changes between cell types are missed.
LEAST_OBSERVED = 0.7

# Partial correlations

#: The variational posterior biases an estimate r by up to about hypot(floor, slope r), times the share of its standard
#: error that is Poisson noise. Measured on simulated cohorts in which one condition has a fifth of the counts.
PARTIAL_BIAS_FLOOR, PARTIAL_BIAS_SLOPE = 0.03, 0.3

# Correlations

#: Steps of Fisher scoring for the genes' means. Further ones move a correlation by far less than its standard error.
MEAN_STEPS = 4
#: No step moves a log mean by more than this for one standard deviation of a term, since early steps can overshoot.
LONGEST_STEP = 1.0
#: The ridge on a term of unit variance. It only keeps the means of a gene with a handful of counts finite.
MEAN_RIDGE = 0.5
#: A cell that alone determines a term has no residual. Its leverage counts as this, so that nothing is divided by 0.
MOST_LEVERAGE = 0.9
#: A gene's dispersion is held this many standard errors above 0. Below that, its correlations have no scale.
LEAST_DISPERSION = 2.0
#: A gene's partners are the genes whose pooled correlation with it is this many standard errors from 0.
PARTNER_Z = 4.0
#: A condition gets a dispersion of its own where that lies more than this many standard errors from the overall one.
OWN_DISPERSION_Z = 3.0
#: Means fitted to n cells raise a correlation r by up to about this many r / n. Measured on simulated groups of 40
#: cells, with all and with a quarter of the counts.
CORRELATION_BIAS_SLOPE = 3.0
#: Size factors are taken for totals if the gaps between their sorted values are whole multiples of one unit, to within
#: the error. Continuous ones pass by a chance of (2 x error) ** (fewest gaps − 1). The least gap may be several units,
#: and the widest gaps are not looked at, since float32 does not give them closely enough.
FEWEST_GAPS, GAP_ERROR, WIDEST_LEAST_GAP, WIDEST_GAP = 8, 0.05, 5, 100
