# Writes tables.json: lavaan's parameter tables. Run it from the project's root:
#   Rscript tests/spec/make_tables.R
suppressMessages({library(lavaan); library(jsonlite)})
options(warn = -1)
data <- read.csv("data/hs9.csv")
categories <- list(o1 = 2, o2 = 3, o3 = 4)
for (k in 1:3) data[[paste0("o", k)]] <- cut(rank(data[[paste0("x", k)]]), k + 1, labels = FALSE)

one <- function(syntax, defaults = "sem", groups = 1, std_lv = FALSE, equal = character(),
                partial = character(), parameterization = "delta") {
  ordered <- Filter(function(item) grepl(item, syntax), names(categories))
  rows <- parTable(do.call(defaults, list(
    syntax, data = data, do.fit = FALSE, fixed.x = FALSE, group = if (groups > 1) "school",
    std.lv = std_lv, group.equal = if (length(equal)) equal else "", group.partial = partial,
    ordered = ordered,
    parameterization = parameterization)))
  rows <- rows[rows$op != "==" & (rows$op != "=~" | rows$lhs != rows$rhs), ]
  tie <- ifelse(rows$label == "", rows$plabel, rows$label)
  list(syntax = syntax, groups = groups,
       options = list(defaults = defaults, std_lv = std_lv, equal = I(equal), partial = I(partial),
                      parameterization = parameterization, categories = categories[ordered]),
       rows = paste(rows$lhs, rows$op, rows$rhs, rows$group - 1,
                    ifelse(rows$free > 0, paste0("[", tie), rows$ustart), sep = ","))
}

two <- "f =~ x1 + x2 + x3; g =~ x4 + x5"
wide <- "f =~ x1 + x2; g =~ x3 + x4; h =~ f + g; h ~ x7 + x8; x9 ~ h; x1 ~~ x3; x5 ~~ f"
mixed <- "f =~ o1 + o2 + o3 + x4"
scalar <- c("thresholds", "loadings", "intercepts")
cases <- list(
  one("f =~ x1 + x2 + 0.5*x3; g =~ 0*x4 + x5 + x6; g ~~ 2*g; h =~ start(2)*x7 + x8; k =~ x9"),
  one("f =~ a*x1 + x2; g =~ x4 + a*x5; h =~ g; h ~~ h", "cfa", std_lv = TRUE),
  one("f =~ x1 + x2 + x3; k =~ f; c =~ 0; k ~ c; x4 ~ x5; x6 ~ x5"),
  one("f =~ x1 + a*x2 + a*x3", groups = 2, std_lv = TRUE),
  one("i =~ 1*x1 + 1*x2 + 1*x3; s =~ 0*x1 + 1*x2 + 2*x3; i + s ~ x7; x2 ~ 1", "growth"),
  one("f =~ x1 + x2; g =~ x3; x1 ~~ x1; x2 ~ 1", "lavaan", std_lv = TRUE),
  one(two, groups = 2, equal = "intercepts", partial = "x2 ~ 1"),
  one(two, groups = 2, equal = c("intercepts", "means")),
  one(two, groups = 2, equal = "loadings", std_lv = TRUE, partial = "f =~ x1"),
  one(two, groups = 2, equal = c("loadings", "lv.variances"), std_lv = TRUE),
  one("f =~ x1 + a*x2 + c(b,d)*x3 + c(NA,1)*x4; f ~ 0*1", groups = 2,
      equal = c("loadings", "intercepts")),
  one(wide, groups = 2, equal = c("regressions", "residuals", "lv.covariances", "intercepts")),
  one(wide, groups = 2, equal = c("residual.covariances", "lv.variances")),
  one(mixed), one(mixed, parameterization = "theta"),
  one("f =~ o1 + o2 + o3; o2 | 0*t1 + 1*t2; o2 ~ 1; o2 ~*~ NA*o2"),
  one(mixed, groups = 2, equal = "loadings"),
  one(mixed, groups = 2, equal = c("thresholds", "loadings"), partial = "o3|t2"),
  one(mixed, groups = 2, equal = "thresholds"),
  one(mixed, groups = 2, equal = c("thresholds", "loadings"), std_lv = TRUE),
  one(mixed, groups = 2, equal = scalar, parameterization = "theta"),
  one(mixed, groups = 2, equal = scalar, partial = c("o1 ~ 1", "o3 ~ 1", "o2|t1")),
  one(mixed, groups = 2, equal = c(scalar, "residuals"), partial = "o3 ~~ o3",
      parameterization = "theta"))
write(toJSON(list(source = paste("lavaan", packageVersion("lavaan")), cases = cases), auto_unbox = TRUE),
      "tests/spec/tables.json")
