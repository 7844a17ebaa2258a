library(glmnet)

fit <- function(x, y, sources, family, alpha = 1) {
  tuned <- cv.glmnet(x, y, family = family, alpha = alpha)
  beta <- coef(tuned, s = "lambda.min")
  list(coef = beta[-1], intercept = beta[1], lambda = tuned$lambda.min)
}
