# mclust's side of mixture_peers.py.    Rscript mclust.R FOLDER MOST_CLUSTERS CLUSTERS DRAWS SEED
# It reads x.csv from the folder, and writes its answers there. Starting R and reading are not timed.
suppressMessages(library(mclust))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
counts <- as.integer(arguments[-1])
set.seed(counts[4])
x <- as.matrix(read.csv("x.csv"))
save_as <- function(values, name) write.table(values, name, row.names = FALSE, col.names = FALSE)

search <- system.time(chosen <- Mclust(x, G = seq_len(counts[1]), verbose = FALSE))[["elapsed"]]
fixed <- Mclust(x, G = counts[2], modelNames = "VVV", verbose = FALSE)
drawing <- system.time(draws <- MclustBootstrap(fixed, nboot = counts[3], type = "wlbs", verbose = FALSE))[["elapsed"]]

save_as(c(search, drawing), "seconds.txt")
save_as(chosen$classification, "labels.txt")
save_as(as.vector(aperm(draws$mean, c(2, 3, 1))), "centers.txt")
