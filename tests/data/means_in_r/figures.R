# Writes figures.csv: means from emmeans 1.8.4, with their standard errors.
# Run it in this folder, with Rscript.
suppressMessages(library(emmeans))
read <- function(name) {
  read.csv(file.path("../../../bayesglm/datasets/data", paste0(name, ".csv")), stringsAsFactors = TRUE)
}
births <- read("birthweight")
breaks <- read("warpbreaks")[-c(1:4, 30, 52), ]  # So that the weights matter.
rows <- function(case, means) {
  table <- summary(means)
  data.frame(case, level = as.character(table[[1]]), mean = predict(means), sd = table$SE)
}
proportional <- function(fit, variable, ...) emmeans(fit, variable, weights = "proportional", ...)

crossed <- lm(breaks ~ wool * tension, breaks)
covariate <- lm(lwt ~ race * ftv + race * age + factor(smoke), births)
counts <- glm(breaks ~ wool * tension, poisson, breaks)
factors <- glm(low ~ race * factor(smoke) + ftv, binomial, births)
logistic <- glm(low ~ race * age + log(lwt) + ptd, binomial, births)
figures <- rbind(
  rows("crossed", proportional(crossed, "tension")),
  rows("pairs", pairs(proportional(crossed, "tension"), reverse = TRUE)),
  rows("covariate", proportional(covariate, "race")),
  rows("counts", proportional(regrid(ref_grid(counts)), "tension")),
  rows("factors", proportional(regrid(ref_grid(factors)), "race")),
  rows("counterfactual", emmeans(logistic, "race", counterfactuals = "race"))
)
write.csv(figures, "figures.csv", row.names = FALSE)
