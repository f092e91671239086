# Median CPU seconds of lavaan's WLSMV fit, after a warm-up. ordinal_speed.py calls it:
#   Rscript ordinal_speed.R SYNTAX REPEATS < DATA_FILE
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(lavaan))
syntax <- arguments[1]
data <- read.csv(file("stdin"))
missing <- if (anyNA(data)) "pairwise" else "listwise"
times <- replicate(as.integer(arguments[2]) + 1, {
  spent <- system.time(fit <- cfa(syntax, data, ordered = TRUE, std.lv = TRUE, missing = missing))
  stopifnot(lavInspect(fit, "converged"))
  spent[["user.self"]] + spent[["sys.self"]]
})
cat(median(times[-1]))
