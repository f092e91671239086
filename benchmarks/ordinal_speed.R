# Median CPU seconds of lavaan's WLSMV fit, after a warm-up. ordinal_speed.py calls it:
#   Rscript ordinal_speed.R MODEL_FILE DATA_FILE REPEATS
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(lavaan))
syntax <- paste(readLines(arguments[1]), collapse = "\n")
data <- read.csv(arguments[2])
missing <- if (anyNA(data)) "pairwise" else "listwise"
times <- replicate(as.integer(arguments[3]) + 1, {
  spent <- system.time(fit <- cfa(syntax, data, ordered = TRUE, std.lv = TRUE, missing = missing))
  stopifnot(lavInspect(fit, "converged"))
  spent[["user.self"]] + spent[["sys.self"]]
})
cat(median(times[-1]))
