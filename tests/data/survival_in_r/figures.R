# Writes data.csv, and figures.csv from survival 3.5.3. Run it in this folder, with Rscript.
suppressMessages(library(survival))
set.seed(1)
n <- 160
d <- data.frame(
  x = round(rnorm(n, 50, 10), 1), z = round(rnorm(n), 2), f = sample(c("a", "b", "c"), n, TRUE),
  g = sample(c("p", "q"), n, TRUE), h = sample(2, n, TRUE), w = round(runif(n, 0.3, 2), 1),
  k = sample(0:40, n, TRUE), o = round(rnorm(n, 1, 0.3), 2), status = rbinom(n, 1, 0.7)
)
d$time <- ceiling(100 * rweibull(n, 1.3, exp(-0.03 * (d$x - 50) + 0.4 * (d$f == "b"))))
d$month <- ceiling(d$time / 30)
d$start <- floor(d$time * runif(n) * (runif(n) < 0.7))
write.csv(d, "data.csv", row.names = FALSE, quote = FALSE)

put <- function(case, what, value) data.frame(case, what, value = signif(c(value), 10))
cox <- function(case, formula, data = d, weighted = FALSE, curves = TRUE) {
  data$w <- if (weighted) data$w else 1
  fit <- coxph(formula, data, weights = w, robust = FALSE, model = TRUE, eps = 1e-11)
  tests <- head(cox.zph(fit)$table[, "chisq"], -1)
  found <- rbind(
    put(case, "coef", coef(fit)), put(case, "se", sqrt(diag(vcov(fit)))),
    put(case, "loglik", fit$loglik[2]), put(case, "zph", tests),
    put(case, "resid", residuals(fit)[1:8])
  )
  for (row in if (curves) 1:2) {
    curve <- summary(survfit(fit, d[row, ], ctype = 2), times = if (case == "ties") 1:2 else c(30, 90))
    found <- rbind(found, put(case, "survival", curve$surv), put(case, "survival se", curve$std.err))
  }
  found
}
parametric <- function(dist) {
  fit <- survreg(Surv(time, status) ~ x + f + offset(o), d, weights = w, dist = dist)
  rbind(
    put(dist, "coef", coef(fit)), put(dist, "se", head(sqrt(diag(vcov(fit))), -1)),
    put(dist, "loglik", fit$loglik[2]), put(dist, "scale", fit$scale),
    put(dist, "median", qsurvreg(0.5, fit$linear.predictors[1:3], fit$scale, dist))
  )
}
figures <- rbind(
  cox("plain", Surv(time, status) ~ x + z + f),
  cox("ties", Surv(month, status) ~ x + f, weighted = TRUE),
  cox("strata", Surv(time, status) ~ x + f + strata(g) + strata(h) + offset(o)),
  cox("late entry", Surv(start, time, status) ~ x + z + f + strata(g), weighted = TRUE),
  cox("by stratum", Surv(time, status) ~ z + x * strata(g), curves = FALSE),
  cox("repeated", Surv(month, status) ~ x + f, d[rep(1:n, d$k), ], curves = FALSE),
  do.call(rbind, lapply(c("weibull", "lognormal", "loglogistic"), parametric))
)
write.csv(figures, "figures.csv", row.names = FALSE, quote = FALSE)
