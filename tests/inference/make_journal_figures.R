# Writes journal_figures.json: what reviewers ask for, from lavaan and semTools.
# Run from the repository's root: Rscript tests/inference/make_journal_figures.R
library(lavaan)
library(semTools)
hs <- read.csv("data/hs9.csv")
gaps <- hs
for (k in 1:9) gaps[seq_len(nrow(hs)) %% 7 == k %% 7 & seq_len(nrow(hs)) %% 3 != k %% 3, paste0("x", k)] <- NA
bfi <- read.csv("data/bfi.csv")
items <- c("N1", "N2", "N3", "N4", "N5", "C1", "C2", "C3")
bfi <- head(na.omit(bfi[c(items, "gender")]), 800)
nine <- "visual =~ x1 + x2 + x3; verbal =~ x4 + x5 + x6; speed =~ x7 + x8 + x9"
eight <- "neuro =~ N1 + N2 + N3 + N4 + N5; consc =~ C1 + C2 + C3"
one <- "f =~ x4 + x5 + x6 + x1 + x2"
equal <- c("loadings", "intercepts")
plain <- cfa(nine, hs)
ordinal <- cfa(eight, bfi, ordered = items)
by_gender <- cfa(eight, bfi, ordered = items, group = "gender")
tied <- cfa(eight, bfi, ordered = items, group = "gender", group.equal = c("thresholds", "loadings"))
shifted <- lavTestLRT(by_gender, tied)

bare <- function(matrix) unname(unclass(matrix))
z <- function(fit) bare(lavResiduals(fit)$cov.z)
first_z <- function(fit) bare(lavResiduals(fit)[[1]]$cov.z)
errors <- function(fit, ...) head(bare(attr(lavPredict(fit, se = "standard", ...), "se")[[1]]), 10)
robust <- function(fit) as.list(unclass(fitMeasures(fit, c(
  "rmsea.robust", "rmsea.ci.lower.robust", "rmsea.ci.upper.robust", "cfi.robust", "tli.robust"
))))
ladder <- function(...) lavTestLRT(
  cfa(nine, hs, group = "school", ...), cfa(nine, hs, group = "school", group.equal = equal, ...)
)$RMSEA[2]

jsonlite::write_json(list(
  source = paste("lavaan", packageVersion("lavaan"), "and semTools", packageVersion("semTools")),
  z = list(
    plain = z(plain),
    robust = z(cfa(nine, hs, estimator = "MLM")),
    gaps = z(cfa(nine, gaps, missing = "ml")),
    groups = first_z(cfa(nine, hs, group = "school", group.equal = equal)),
    ordinal = z(ordinal)
  ),
  score_errors = list(
    regression = errors(plain),
    bartlett = errors(plain, method = "Bartlett"),
    gaps = errors(cfa(nine, gaps, missing = "ml")),
    ordinal = errors(ordinal)
  ),
  robust = list(
    plain = robust(ordinal),
    groups = robust(by_gender)
  ),
  rmsea_d = list(
    plain = ladder(),
    mlr = ladder(estimator = "MLR"),
    # For a shifted test lavaan's RMSEA takes the unscaled difference as a chi-square: 0.005 here,
    # where p is 0.018. This is the formula that it uses for the other scaled tests.
    ordinal = sqrt(2 * (shifted$`Chisq diff`[2] - 30) / attr(shifted, "scale")[2] / (800 * 30))
  ),
  strictly_positive = lavTestLRT(
    cfa(one, hs[181:210, ], estimator = "MLR"),
    cfa(paste(one, "; x1 ~~ a*x1; x4 ~~ a*x4"), hs[181:210, ], estimator = "MLR"),
    method = "satorra.bentler.2010"
  )$`Chisq diff`[2],
  htmt = bare(htmt(nine, hs, htmt2 = FALSE)),
  htmt2 = bare(htmt(nine, hs)),
  ordinal_htmt2 = bare(htmt(eight, bfi, ordered = items)),
  ave = unname(unclass(AVE(plain))),
  factor_correlations = bare(lavInspect(plain, "cor.lv")),
  polychoric = bare(lavCor(bfi[items], ordered = items))
), "tests/inference/journal_figures.json", auto_unbox = TRUE, digits = 7)
