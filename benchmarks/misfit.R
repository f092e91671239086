# Frees the loading or residual covariance with the largest modification index, one at a time,
# until the RMSEA is below .03 or no index is above 10.83 (p = .001). misfit.py calls it.
suppressMessages(library(lavaan))
syntax <- readLines("model.txt")
data <- read.csv("data.csv")
repeat {
  fit <- cfa(syntax, sample.cov = cov(data), sample.nobs = nrow(data), std.lv = TRUE)
  best <- modindices(fit, sort. = TRUE)[1, ]
  if (best$mi < 10.83 || fitMeasures(fit, "rmsea") < 0.03) break
  syntax <- c(syntax, paste(best$lhs, best$op, best$rhs))
}
rows <- subset(parameterEstimates(fit), op == "=~")
ends <- data.frame(name = paste0(rows$lhs, "=~", rows$rhs), lower = rows$ci.lower, upper = rows$ci.upper)
write.csv(ends, "loadings.csv", row.names = FALSE)
