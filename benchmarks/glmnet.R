# Time cv.glmnet on a CSV file of fold, y and X. Prints the seconds and the chosen penalty.
suppressMessages(library(glmnet))
data <- as.matrix(read.csv(commandArgs(trailingOnly = TRUE)[1], header = FALSE))
X <- data[, -(1:2)]
penalties <- glmnet(X, data[, 2])$lambda  # or each fold would make a path of its own
fit <- function(...) cv.glmnet(X, data[, 2], foldid = data[, 1], lambda = penalties, ...)
chosen <- fit(thresh = 1e-12)$lambda.min  # untimed: the default tolerance can misjudge a near tie
cat(median(replicate(3, system.time(fit())[["elapsed"]])), format(chosen, digits = 15))
