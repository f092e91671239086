# Median seconds of one fit, after a warm-up. speed.py calls it:
#   Rscript speed.R PACKAGE MODEL_FILE DATA_FILE REPEATS [GROUP]
arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
needed <- if (package %in% c("scalar", "fiml")) "lavaan" else package
if (!suppressMessages(requireNamespace(needed, quietly = TRUE))) quit(status = 3)
suppressMessages(library(needed, character.only = TRUE))
syntax <- paste(readLines(arguments[2]), collapse = "\n")
data <- read.csv(arguments[3])
group <- if (length(arguments) > 4) arguments[5] else NULL

fit <- switch(package,
  lavaan = function() {
    stopifnot(lavInspect(sem(syntax, data, group = group, std.lv = is.null(group)), "converged"))
  },
  fiml = function() cfa(syntax, data, std.lv = TRUE, missing = "ml"),
  scalar = function() cfa(syntax, data, group = group, group.equal = c("loadings", "intercepts")),
  penfa = function() {
    if (is.null(group)) return(penfa(syntax, data, std.lv = TRUE, verbose = FALSE))
    penfa(syntax, data, group = group, int.ov.free = TRUE, pen.diff = "alasso", verbose = FALSE,
          eta = list(shrink = c(lambda = 0.01), diff = c(lambda = 0.1, tau = 0.01)))
  },
  lslx = function() plsem(syntax, data, penalty_method = "mcp", delta_grid = 1.5,
                          lambda_length = 200, verbose = FALSE))

times <- replicate(as.integer(arguments[4]) + 1, {
  start <- Sys.time()
  invisible(capture.output(suppressWarnings(fit())))
  as.numeric(Sys.time() - start, units = "secs")
})
cat(median(times[-1]))
