"""Every tuned threshold by which input is chosen, doubted or refused, each with its reason.

Sizes of tiles, which change no result, are in `matrix/tiles.py`, and the model of memory is in `memory.py`.
"""

# Genes

#: Up to this many genes are all fitted when none are chosen. Of more, the best `DEFAULT_GENES` are.
ALL_GENES_UP_TO, DEFAULT_GENES = 500, 300
#: No cell type expresses more genes, so a larger choice is a mask that was forgotten.
MAX_GENES = 20_000
#: A gene that is seen in a smaller share of the cells says little about its edges, however much it varies.
WELL_DETECTED = 0.1
#: So many of a gene's closest genes are summed to stand in for it: enough to average their noise away.
PARTNERS = 20

# Counts

#: Fractional values that all lie under the first number are taken for logarithms, since log(10,000) is 9.2. The second
#: holds where scanpy has noted that it took logarithms, which may have been of counts per million, to base 2.
LARGEST_LOG, LARGEST_NOTED_LOG = 10, 20
#: No count comes near the exponential of this, so a larger offset was never logged.
LARGEST_OFFSET = 50
#: Under any Poisson rates, a cell repeats another's counts in d detected genes with a chance below exp(-d), and in
#: practice far below. Equal cells with this many are copies.
GENES_OF_A_COPY = 15

# Size factors

#: Sizes that rest on fewer genes carry enough of those genes' own variation to link independent ones.
FEW_GENES = 60
#: RLE takes the genes that every cell has if there are this many, since a median of fewer is mostly noise.
COMMON_GENES = 10
#: TMM, RLE and CSS hardly follow depth when the median of the positive counts is no more than this.
SHALLOW = 2

# Labels and covariates

#: A numeric column with no more values than this is taken for labels, such as doses or time points.
FEW_LEVELS = 20
#: A term is collinear when the terms before it leave less than this share of its spread. float32 columns leave 1e-7.
COLLINEAR = 1e-5

# Merged studies

#: The checks look at up to so many cells in each of so many groups, so their cost does not grow with the data.
SAMPLED_CELLS, SAMPLED_GROUPS = 300, 32
#: Fewer cells say nothing: not about a batch, where one outlier would decide, nor about a gene's partners.
FEW_CELLS = 10
#: Zeros are no chance below a probability of exp(-this), which allows for 10,000 genes in hundreds of batches.
UNMEASURED = 22
#: Batches that explain this share of the variance of two genes give them a correlation of this size, as large as
#: that of a weak edge. It is compared with the mean over the tenth of the genes that differ most.
MIXED = 0.08

# Metacells

#: The most groups that are looked at, at the cost of a few eigendecompositions each.
POOLED_GROUPS = 3
#: Rows are pooled if their least variance is under this share of Poisson noise. Real cells give 1 to 1.6.
QUIET = 0.75
#: ... or if their cosines are more skewed than chance by this. Real cells stay under 0.05, and metacells pass 0.14.
SKEWED = 0.1

# Edges

#: The edges that a user reads first. Technical genes are spoken of if they make a fifth of these, any of their first
#: half, or a tenth of ten times as many.
HEAD = 10
#: Partial correlations under this head only a network that has nothing in it.
WEAK_EDGE = 0.05
