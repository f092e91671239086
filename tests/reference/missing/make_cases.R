# Figures for the tests of replicates, imputations and auxiliary columns, from survey, mice, lavaan
# and semTools. Run from this folder: Rscript make_cases.R
suppressMessages({library(lavaan); library(semTools); library(survey); library(mice)})
set.seed(1)
hs <- HolzingerSwineford1939[, paste0("x", 1:9)]
hs[] <- lapply(hs, round, 3)
found <- list()
table_of <- function(estimate, se) list(estimate = unname(estimate), se = unname(se))

# Replicate weights. The rows are dealt into 20 strata of two clusters.
rows <- cbind(hs[1:4], unit = seq_len(301) %% 40, w = 1 + seq_len(301) %% 3)
rows$zone <- rows$unit %/% 2
paired <- svydesign(~unit, strata = ~zone, weights = ~w, data = rows)
single <- svydesign(~unit, weights = ~w, data = rows)
jk2 <- sapply(0:19, function(z) rows$w * ifelse(rows$zone == z, 2 * (rows$unit %% 2), 1))
designs <- list(
  brr = as.svrepdesign(paired, "Fay", fay.rho = 0.3, mse = TRUE),
  jk1 = as.svrepdesign(single, "JK1", mse = TRUE),
  jk2 = suppressWarnings(svrepdesign(
    data = rows, repweights = jk2, weights = ~w, type = "JK2", mse = TRUE
  )),
  bootstrap = as.svrepdesign(single, "bootstrap", replicates = 50, mse = TRUE)
)
for (method in names(designs)) {
  design <- designs[[method]]
  factors <- (weights(design, "analysis") / rows$w)[match(0:39, rows$unit), ]
  given <- svrepdesign(
    data = rows, repweights = weights(design, "analysis"), weights = ~w, mse = TRUE, rho = 0.3,
    type = c(brr = "Fay", jk1 = "JK1", jk2 = "JK2", bootstrap = "bootstrap")[method],
    scale = if (method == "jk1") 39 / 40
  ) |> suppressWarnings()
  fit <- svyglm(x1 ~ x2 + x3, given)
  found[[method]] <- c(table_of(coef(fit)[-1], SE(fit)[-1]), list(by_unit = round(factors, 6)))
}

# Imputations: x1 is missing in every second row whose x4 is high.
gaps <- hs[1:6]
lost <- which(hs$x4 > 3 & seq_len(301) %% 2 == 0)
gaps$x1[lost] <- NA
imputed <- mice(gaps, m = 10, printFlag = FALSE)
pooled <- pool(with(imputed, lm(x1 ~ x2 + x4)), dfcom = Inf)$pooled[-1, ]
syntax <- "visual =~ x1 + x2 + x3; verbal =~ x4 + x5 + x6"
fits <- lapply(complete(imputed, "all"), function(own) cfa(syntax, own, std.lv = TRUE))
estimates <- sapply(fits, coef)
within <- rowMeans(sapply(fits, function(fit) diag(vcov(fit))))
found$mice <- c(
  table_of(pooled$estimate, sqrt(pooled$t)),
  list(fmi = pooled$fmi, df = pooled$df, lost = lost - 1, values = t(imputed$imp$x1)),
  list(factors = table_of(rowMeans(estimates), sqrt(within + 1.1 * apply(estimates, 1, var))))
)

# Auxiliary columns, one of which has gaps of its own.
gaps <- hs
gaps[hs$x9 > 5.5, c("x1", "x2")] <- NA
gaps$x8[seq_len(301) %% 5 == 0] <- NA
gaps$x5[seq_len(301) %% 7 == 0] <- NA
fit <- cfa.auxiliary(syntax, gaps, aux = c("x8", "x9"), std.lv = TRUE)
own <- subset(parameterEstimates(fit), op == "=~" | (op == "~1" & lhs %in% paste0("x", 1:6)))
found$auxiliary <- c(
  table_of(own$est, own$se),
  as.list(fitMeasures(fit, c("chisq", "df", "cfi", "tli", "logl")))
)
found$versions <- sapply(c("lavaan", "semTools", "survey", "mice"), function(name) {
  format(packageVersion(name))
}, simplify = FALSE)
writeLines(jsonlite::toJSON(found, auto_unbox = TRUE, digits = 6), "r_figures.json")
