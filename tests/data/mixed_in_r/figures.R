# Writes data.csv, and lme4's estimates for it in figures.csv. Run it in this folder.
library(lme4)
set.seed(1)
d <- data.frame(g = rep(1:40, each = 10), x = round(rnorm(400), 2), time = sample(1:3, 400, TRUE))
mean <- d$time * exp(0.4 * d$x + rnorm(40, 0, 0.6)[d$g])
d$count <- rnbinom(400, size = 2, mu = 3 * mean)
d$amount <- signif(rgamma(400, 4, 4 / mean), 4)
d$hits <- rbinom(400, 4, 1 - exp(-mean / 4))
write.csv(d, "data.csv", row.names = FALSE)

right <- ~ x + offset(log(time)) + (1 | g)
fits <- list(
  negative_binomial = glmer.nb(update(right, count ~ .), d),
  gamma = glmer(update(right, amount ~ .), d, Gamma("log")),
  binomial = glmer(update(right, cbind(hits, 4 - hits) ~ .), d, binomial("cloglog"))
)
figures <- t(sapply(fits, function(m) {
  c(fixef(m), sqrt(diag(as.matrix(vcov(m)))), attr(VarCorr(m)$g, "stddev"))
}))
colnames(figures) <- c("Intercept", "x", "se_Intercept", "se_x", "sd")
dispersion <- c(1 / getME(fits[[1]], "glmer.nb.theta"), sigma(fits[[2]])^2, NA)
# For the gamma, lme4 1.1-31 puts this sd a quarter below the truth, so MASS gives a second figure.
second <- MASS::glmmPQL(amount ~ x + offset(log(time)), ~ 1 | g, Gamma("log"), d, verbose = FALSE)
sd_by_pql <- c(NA, as.numeric(nlme::VarCorr(second)[1, "StdDev"]), NA)
write.csv(signif(cbind(figures, dispersion, sd_by_pql), 5), "figures.csv")
