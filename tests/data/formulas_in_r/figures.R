# Writes rows.csv, and in figures.csv what R's lm() makes of each line of formulas.txt.
# Run it in this folder: Rscript figures.R
suppressMessages(for (name in c("splines", "rms", "car", "forcats", "dplyr")) library(name, character.only = TRUE))

set.seed(1)
n <- 66
rows <- data.frame(
  x = round(c(runif(60, 1, 9), runif(6, 2, 8)), 3), z = round(rnorm(n), 3), w = round(exp(rnorm(n, 0, 0.5)), 3),
  p = round(runif(n, 0.05, 0.95), 3), k = sample(5, n, TRUE), n = rpois(n, 3), people = sample(1e6:9e6, n),
  f = sample(c("a", "b", "c"), n, TRUE), g = sample(c("u", "v"), n, TRUE), flag = runif(n) < 0.5,
  grade = sample(c("low", "mid", "high"), n, TRUE), code = sample(3, n, TRUE), dose = sample(c(10, 20, 50), n, TRUE),
  word = sample(c("apple", "pear", "plum", "fig", "lime"), n, TRUE, c(5, 4, 3, 2, 2)),
  day = as.Date("2020-01-01") + c(sample(0:700, 60), sample(100:600, 6)),
  gap = replace(round(rnorm(n), 3), seq(2, n, 5), NA), kind = replace(sample(c("s", "t"), n, TRUE), seq(3, n, 6), NA),
  x.1 = round(rnorm(n), 3), `body mass` = round(runif(n, 50, 90), 1), check.names = FALSE
)
rows$y <- with(rows, round(sin(x) + z + (f == "b") + rnorm(n), 3))
write.csv(rows, "rows.csv", row.names = FALSE, quote = FALSE, na = "")

for (name in c("f", "g", "code", "dose", "kind")) rows[[name]] <- factor(rows[[name]])
rows$grade <- ordered(rows$grade, c("low", "mid", "high"))
fitted_rows <- rows[1:60, ]
new_rows <- rows[61:66, ]
old <- function(expression) eval(substitute(expression), fitted_rows)

# The fitted values are kept as their number and three weighted sums. Inf marks a failed predict().

lines <- readLines("formulas.txt")
is_heading <- startsWith(lines, "#")
differs <- grepl("on purpose", lines[is_heading])[cumsum(is_heading)]
figures <- t(mapply(strsplit(lines[!is_heading], " => "), differs[!is_heading], FUN = function(texts, differs) {
  fits <- lapply(texts, function(text) suppressWarnings(lm(as.formula(text, globalenv()), fitted_rows)))
  fitted_values <- lapply(fits, function(fit) as.vector(fitted(fit)))
  if (isTRUE(all.equal(fitted_values[[1]], fitted_values[[length(fits)]])) == differs) stop("Check ", texts[1])
  fit <- fits[[length(fits)]]
  weights <- cos(outer(as.numeric(rownames(model.frame(fit))), 1:3))
  predicted <- tryCatch(suppressWarnings(predict(fit, new_rows)), error = function(error) NULL)
  c(nrow(weights), colSums(as.vector(fitted(fit)) * weights), if (length(predicted) == 6) predicted else rep(Inf, 6))
}))
colnames(figures) <- c("rows", paste0("sum", 1:3), paste0("new", 1:6))
write.csv(signif(figures, 9), "figures.csv", row.names = FALSE, quote = FALSE, na = "")
