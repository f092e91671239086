# Writes figures.json: the tests, indices and standardized errors of lavaan.
# Run from the repository's root: Rscript tests/inference/make_figures.R
library(lavaan)
hs <- read.csv("data/hs9.csv")
pd <- read.csv("data/political_democracy.csv")
gaps <- hs
for (k in 1:9) gaps[seq_len(nrow(hs)) %% 7 == k %% 7 & seq_len(nrow(hs)) %% 3 != k %% 3, paste0("x", k)] <- NA
nine <- "visual =~ x1 + x2 + x3; verbal =~ x4 + x5 + x6; speed =~ x7 + x8 + x9"
mimic <- "f =~ y1 + y2 + y3 + y4; f ~ x1 + x2"
measures <- function(fit) as.list(unclass(fitMeasures(fit, c(
  "chisq", "df", "rmsea", "rmsea.ci.lower", "rmsea.ci.upper", "cfi", "tli", "chisq.scaled",
  "pvalue.scaled", "rmsea.scaled", "rmsea.ci.lower.scaled", "rmsea.ci.upper.scaled", "cfi.scaled",
  "tli.scaled", "rmsea.robust", "rmsea.ci.lower.robust", "rmsea.ci.upper.robust", "cfi.robust",
  "tli.robust"
))))
mlr <- function(syntax, data, ...) sem(syntax, data, estimator = "MLR", fixed.x = FALSE, ...)
defined <- sem("f =~ y1 + y2 + y3 + y4; x2 ~ a*x1; f ~ b*x2 + x1; ab := a*b", pd, fixed.x = FALSE)
columns <- function(frame, names) as.list(frame[c("lhs", "op", "rhs", names)])
jsonlite::write_json(list(
  source = paste("lavaan", packageVersion("lavaan")),
  indices = list(
    plain = measures(mlr(nine, hs)),
    groups = measures(mlr(nine, hs, group = "school")),
    gaps = measures(mlr(nine, gaps, missing = "ml")),
    gaps_groups = measures(mlr(nine, gaps, missing = "ml", group = "school")),
    mimic = measures(mlr(mimic, pd))
  ),
  pvalues = columns(parameterEstimates(defined), "pvalue"),
  standardized = columns(standardizedSolution(defined), c("se", "ci.lower", "ci.upper")),
  residuals = unclass(residuals(sem(nine, hs), type = "cor")$cov)
), "tests/inference/figures.json", auto_unbox = TRUE, digits = 7)
