# Rewrites lavaan.json, from the first 800 rows of bfi. Run it in this folder; it needs lavaan,
# semTools and jsonlite.
suppressMessages({library(lavaan); library(semTools); library(jsonlite)})
data <- read.csv("../../../data/bfi.csv")[1:800, ]
two <- "N =~ N1 + N2 + N3\nC =~ C1 + C2 + C3"
items <- c("N1", "N2", "N3", "C1", "C2", "C3")
cases <- list(
  plain = list(two, list(ordered = TRUE, missing = "listwise")),
  theta = list(paste(two, "\nA1 ~ N\nA2 ~ A1 + C"),
               list(ordered = TRUE, missing = "pairwise", parameterization = "theta", std_lv = TRUE)),
  mixed = list(paste(two, "\nN ~ O1 + O2\nN1 ~~ C1"),
               list(ordered = c("N1", "N2", "C1", "C3"), missing = "pairwise")),
  labelled = list(paste(two, "\nN1 | a*t1\nN2 | a*t1\nC2 | -2*t1 + 1*t5\nC2 ~*~ NA*C2"),
                  list(ordered = TRUE, missing = "listwise")),
  configural = list(two, list(ordered = TRUE, missing = "listwise", group = "gender")),
  scalar = list(two, list(ordered = TRUE, missing = "listwise", group = "gender",
                          equal = c("loadings", "thresholds", "intercepts"))))
fits <- lapply(cases, function(case) {
  options <- case[[2]]
  names(options) <- sub("equal", "group.equal", sub("std_lv", "std.lv", names(options)))
  do.call("sem", c(list(case[[1]], data, fixed.x = FALSE, conditional.x = FALSE), options))
})
measures <- c("chisq", "df", "chisq.scaled", "rmsea.scaled", "cfi.scaled", "tli.scaled", "srmr")
found <- Map(function(case, fit) {
  rows <- parameterEstimates(fit, standardized = TRUE)
  labels <- lavInspect(fit, "group.label")
  group <- if (length(labels)) labels[rows$group] else "None"
  list(syntax = case[[1]], model = case[[2]],
       indices = as.list(setNames(fitMeasures(fit, measures), sub(".", "_", measures, fixed = TRUE))),
       params = list(name = paste0(rows$lhs, rows$op, rows$rhs, "@", group), estimate = rows$est,
                     se = rows$se, std_all = rows$std.all))
}, cases, fits)
reliable <- suppressMessages(reliability(fits$plain))
explored <- cfa('efa("e")*f1 + efa("e")*f2 =~ N1 + N2 + N3 + C1 + C2 + C3', data, ordered = TRUE,
                rotation = "oblimin")
write_json(list(
  source = paste("lavaan", packageVersion("lavaan"), "and semTools", packageVersion("semTools")),
  cases = found,
  difference = as.list(lavTestLRT(fits$configural, fits$scalar)[2, c("Chisq diff", "Df diff")]),
  scores = lavPredict(fits$plain)[1:20, ],
  reliability = list(alpha = reliable["alpha", ], omega = reliable["omega2", ], ave = reliable["avevar", ]),
  efa = list(uniquenesses = diag(lavInspect(explored, "std")$theta),
             chisq_scaled = fitMeasures(explored, "chisq.scaled")[[1]])
), "lavaan.json", auto_unbox = TRUE, digits = 5)
