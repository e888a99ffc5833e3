# Rscript peer_plnmodels.R TABLE PENALTY
# Fits each group of a CSV file with the columns group, size and one for each gene, at the penalty over its cells.
# Prints the package's version and the seconds.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(PLNmodels))
table <- read.csv(arguments[1])
control <- PLNnetwork_param(trace = 0, penalize_diagonal = FALSE)

seconds <- system.time(for (part in split(table, table$group)) {
  counts <- as.matrix(part[, -(1:2)])
  counts <- counts[, colSums(counts) > 0]
  offsets <- matrix(log(part$size), nrow(counts), ncol(counts))
  PLNnetwork(counts ~ 1 + offset(offsets), penalties = as.numeric(arguments[2]) / nrow(counts), control = control)
})[["elapsed"]]
cat(as.character(packageVersion("PLNmodels")), seconds, "\n")
