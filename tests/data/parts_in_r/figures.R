# Run in this folder. It writes figures.csv from data.csv, with pscl and glmmTMB.
library(pscl)
library(glmmTMB)
d <- read.csv("data.csv")
figures <- function(family, fit, coefficient, error, mean, part) {
  values <- list(`log likelihood` = c(logLik(fit)), coefficient = coefficient, error = error,
                 mean = mean[1:3], part = part[1:3])
  data.frame(family, figure = rep(names(values), lengths(values)), value = unlist(values))
}
mixed_figures <- function(family, fit, unit, part) {
  errors <- sqrt(diag(vcov(fit, full = TRUE)))[1:8]
  figures(family, fit, unit * unlist(fixef(fit))[1:8], unit * errors, fitted(fit),
          predict(fit, type = part))
}
found <- NULL
for (counts in c("poisson", "negative_binomial")) {
  fit <- hurdle(n ~ x + f + offset(log(t)) | z + f + offset(t / 2), d, weights = w,
                dist = sub("ative_binomial", "bin", counts), reltol = 1e-14)
  found <- rbind(found, figures(paste0("hurdle_", counts), fit, coef(fit), sqrt(diag(vcov(fit))),
                                fitted(fit), predict(fit, type = "count")))
  # With weights, pscl's zeroinfl stops short of the negative binomial's maximum.
  fit <- glmmTMB(n ~ x + f + offset(log(t)), d, ziformula = ~ z + f + offset(t / 2), weights = w,
                 family = if (counts == "poisson") poisson else nbinom2)
  found <- rbind(found, mixed_figures(paste0("zero_inflated_", counts), fit, 1, "conditional"))
}
# Older versions of glmmTMB model the log of the variance, and not of the sd.
half <- if (packageVersion("glmmTMB") < "1.1.10") 0.5 else 1
d$second <- d$t / 2 / half
fit <- glmmTMB(y ~ x + f + offset(log(t)), d, dispformula = ~ z + f + offset(second), weights = w)
found <- rbind(found, mixed_figures("gaussian", fit, rep(c(1, half), each = 4), "disp"))
write.csv(found, "figures.csv", row.names = FALSE)
