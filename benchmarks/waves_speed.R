# lavaan's configural, metric and scalar models over time. It prints their processor time (the
# median of three runs) and their chi-squares. waves_speed.py calls it.
suppressMessages(library(lavaan))
given <- commandArgs(TRUE)
data <- read.csv(given[1])
items <- paste0("x", seq_len(as.integer(given[2])) - 1)
waves <- seq_len(as.integer(given[3])) - 1

syntax <- function(step) {
  lines <- character()
  for (wave in waves) {
    names <- paste0(items, "_", wave)
    loadings <- if (step > 1) paste0("l", items, "*", names) else names
    lines <- c(lines, paste0("f", wave, " =~ ", paste(loadings, collapse = " + ")))
    if (step > 2) lines <- c(lines, paste0(names, " ~ i", items, "*1"))
    if (step > 2 && wave > 0) lines <- c(lines, paste0("f", wave, " ~ NA*1"))
    for (later in waves[waves > wave]) lines <- c(lines, paste0(names, " ~~ ", items, "_", later))
  }
  paste(lines, collapse = "\n")
}

seconds <- numeric()
for (run in 1:3) {
  spent <- system.time(fits <- lapply(1:3, function(step) cfa(syntax(step), data, missing = "ml")))
  seconds <- c(seconds, spent[["user.self"]] + spent[["sys.self"]])
}
cat(median(seconds), sapply(fits, function(fit) round(lavInspect(fit, "test")[[1]]$stat, 2)))
