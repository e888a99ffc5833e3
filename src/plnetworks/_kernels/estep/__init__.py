"""The passes over the cells: their counts, their posteriors, and sums of them."""
