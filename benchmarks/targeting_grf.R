# grf's causal forest, for targeting_grf.py. It writes each training row's doubly robust score, and each test row's CATE.
#
#     Rscript targeting_grf.R FOLDER
library(grf)

folder <- commandArgs(trailingOnly = TRUE)[1]
train <- as.matrix(read.csv(file.path(folder, "train.csv")))
test <- as.matrix(read.csv(file.path(folder, "test.csv")))
arms <- train[, "t"]

# A quarter of the default number of trees, which keeps a split of the benchmark to a few minutes.
forest <- causal_forest(
  train[, colnames(test)], train[, "y"], arms,
  W.hat = mean(arms), num.trees = 500, num.threads = 1, seed = 1
)
write(get_scores(forest), file.path(folder, "scores.txt"), ncolumns = 1)
write(predict(forest, test, num.threads = 1)$predictions, file.path(folder, "effects.txt"), ncolumns = 1)
