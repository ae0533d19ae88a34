# Writes the fits of glmmTMB and nnet to three bundled data sets in figures.csv. Run it in this folder.
library(glmmTMB)
load <- function(name) read.csv(file.path("../../../bayesglm/datasets/data", paste0(name, ".csv")))
rows <- function(family, fit, estimate, se) {
  data.frame(family, estimate = signif(c(estimate), 7), se = signif(c(se), 7), log_likelihood = logLik(fit)[1])
}
tmb <- function(family, fit) rows(family, fit, fixef(fit)$cond, sqrt(diag(vcov(fit)$cond)))

herds <- glmmTMB(cbind(incidence, size - incidence) ~ factor(period), load("cattle"), betabinomial)
# From its default start, glmmTMB runs to infinite degrees of freedom and does not converge.
start <- list(beta = c(250, 10), betad = 7.5, psi = 2)
sleep <- glmmTMB(Reaction ~ Days, load("sleep"), t_family, start = start)
races <- nnet::multinom(race ~ age + lwt + smoke, load("birthweight"), reltol = 1e-14, maxit = 1000, Hess = TRUE)
figures <- rbind(
  tmb("beta_binomial", herds),
  tmb("student_t", sleep),
  rows("multinomial", races, t(coef(races)), sqrt(diag(vcov(races))))
)
write.csv(figures, "figures.csv", row.names = FALSE)
