# Writes the lavaan_*.json cases and rotations.json. Run it from the project's root:
#   Rscript tests/reference/make_lavaan_cases.R
suppressMessages({library(lavaan); library(GPArotation); library(jsonlite)})
options(warn = -1)

write_case <- function(name, file, syntax, model = NULL, fit = list(), scores = FALSE, ...) {
  data <- read.csv(file.path("data", file))
  if (!is.null(model$group)) data <- data[!is.na(data[[model$group]]), ]
  defaults <- if (is.null(model$defaults)) "sem" else model$defaults
  result <- do.call(defaults, list(
    syntax, data = data, fixed.x = FALSE, group = model$group, std.lv = isTRUE(model$std_lv),
    group.equal = if (is.null(model$equal)) "" else model$equal, group.partial = c(model$partial), ...))
  stopifnot(lavInspect(result, "converged"))
  rows <- parameterEstimates(result, standardized = TRUE)
  rows <- rows[rows$op != "=~" | rows$lhs != rows$rhs, ]  # A phantom has no loading here.
  params <- data.frame(lhs = rows$lhs, op = rows$op, rhs = rows$rhs, estimate = rows$est,
                       se = ifelse(rows$se > 0, rows$se, NA), std_all = rows$std.all)
  if (!is.null(model$group)) params$group <- lavInspect(result, "group.label")[rows$group]
  measures <- fitMeasures(result)
  indices <- as.list(measures[c("chisq", "df", "rmsea", "cfi", "tli", "srmr")])
  if ("chisq.scaled" %in% names(measures)) indices$scaling <- measures[["chisq.scaling.factor"]]
  case <- list(source = paste("lavaan", packageVersion("lavaan"), paste0(defaults, "()")), data = file,
               syntax = syntax, model = model, fit = c(list(shrink = NULL), fit), tolerance = 0.002,
               scalars = list(loglik = measures[["logl"]]), fit_indices = indices, params = params)
  if (scores) {
    first <- function(method) as.data.frame(lavPredict(result, method = method)[1:12, ])
    case$scores <- list(regression = first("regression"), bartlett = first("Bartlett"))
  }
  folder <- if (is.null(model$group) && !length(fit)) "lavaan_syntax" else "lavaan_options"
  write(toJSON(case, auto_unbox = TRUE, digits = 6, null = "null"),
        sprintf("tests/reference/%s/lavaan_%s.json", folder, name))
}

pd <- "political_democracy.csv"
hs <- "visual =~ x1 + x2 + x3\nverbal =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
write_case("scores", "hs9.csv", hs, scores = TRUE)
write_case("mediation", pd, "y1 ~ a*x1 + x2\ny5 ~ b*y1 + c*x1\ny6 ~ y1\nind := a*b\ntotal := c + ind")
write_case("mimic", "hs9.csv", "verbal =~ x4 + x5 + x6\nverbal ~ x1 + x2 + x7\nx5 ~ x3\nx9 ~ verbal")
write_case("feedback", pd, "y1 ~ y5 + y3\ny5 ~ y1 + x1 + y7\ny1 ~~ y5")
write_case("named_predictor", pd, "y1 ~ x1 + x2 + x3\nx1 ~~ x2")
write_case("single_indicator", pd, "f =~ x1\ng =~ y1 + y2 + y3 + y4\ng ~ f")
write_case("bifactor", "hs19.csv", paste(
  "g =~ x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + x9 + x10 + x11 + x12 + x13",
  "v =~ x5 + x6 + x7 + x8 + x9\ns =~ x10 + x11 + x12 + x13\ng ~~ 0*v + 0*s\nv ~~ 0*s", sep = "\n"),
  list(std_lv = TRUE))
write_case("growth", "hs9.csv", paste(
  "i =~ 1*x4 + 1*x5 + 1*x6\nx4 ~ 0*1\nx5 + x6 ~ 1\ni ~ 1\nx4 ~~ v*x4\nx6 ~~ v*x6"))
write_case("scalar_invariance", "hs9.csv", paste(
  "visual =~ x1 + c(a,a)*x2 + c(b,b)*x3\nverbal =~ x4 + c(d,d)*x5 + c(e,e)*x6",
  "x1 ~ c(i1,i1)*1\nx2 ~ c(i2,i2)*1\nx4 ~ c(i4,i4)*1\nx5 ~ c(i5,i5)*1\nx6 ~ c(i6,i6)*1",
  "visual ~ c(0,NA)*1\nverbal ~ c(0,NA)*1\nx1 ~~ c(0,NA)*x4", sep = "\n"),
  list(group = "school"), list(information = "hessian"), information = "observed")
write_case("robust", "hs9.csv", hs, list(group = "school"),
           list(information = "hessian", se = "sandwich"), estimator = "MLR")
write_case("robust_missing", "bfi.csv", "A =~ A2 + A1 + A3 + A4 + A5\nC =~ C1 + C2 + C3\nC ~ A + N1 + N2",
           NULL, list(information = "hessian", se = "sandwich"), estimator = "MLR", missing = "fiml")
write_case("missing_groups", "bfi.csv", "N =~ N1 + N2 + N3 + N4 + N5", list(group = "education"),
           list(information = "hessian"), missing = "fiml")
write_case("equal", "hs9.csv", hs, list(
  group = "school", std_lv = TRUE, equal = c("loadings", "intercepts", "residuals"),
  partial = c("x3 ~ 1", "visual=~x2", "x7~~x7")))
write_case("effects_coding", "hs9.csv", paste(
  "visual =~ NA*x1 + a*x1 + b*x2 + c*x3\nverbal =~ x4 + x5 + x6\nvisual ~ 1",
  "x1 ~ i*1\nx2 ~ j*1\nx3 ~ k*1\na + b + c == 3\ni == -j - k\nratio := a/b", sep = "\n"))
write_case("bounds", "hs9.csv", paste(
  "visual =~ x1 + a*x2 + b*x3\nverbal =~ x4 + c*x5 + x6\nx1 ~~ v*x1",
  "x2 ~~ equal('x3~~x3')*x2\na > b + 0.1\nc < 0.9\nv > 0", sep = "\n"))
write_case("phantom", pd, paste(
  "f =~ y1 + y2 + y3\ng =~ y5 + y6 + y7\nc =~ 0\nc ~~ 1*c",
  "f + g ~ start(1)*c + k*c\nf ~~ 0*g", sep = "\n"))
write_case("growth_defaults", pd, "i =~ 1*y1 + 1*y3 + 1*y5 + 1*y7\ns =~ 0*y1 + 3*y3 + y5 + y7",
           list(defaults = "growth"))
write_case("cross_lagged", "hs9.csv", paste(
  "ri =~ 1*x4 + 1*x5 + 1*x6 + 1*x1\nw1 =~ 1*x4\nw2 =~ 1*x5\nw3 =~ 1*x6\nw4 =~ 1*x1",
  "w2 ~ w1\nw3 ~ w2\nw4 ~ w3\nri ~~ ri\nw1 ~~ w1\nw2 ~~ w2\nw3 ~~ w3\nw4 ~~ w4", sep = "\n"),
  list(defaults = "lavaan"))

items <- read.csv("data/hs9.csv")[, -1]
plain <- factanal(items, 3, rotation = "none", control = list(opt = list(factr = 1)))
target <- matrix(0, 9, 3); target[cbind(1:9, rep(1:3, each = 3))] <- NA
by_factanal <- function(rotation) unclass(factanal(items, 3, rotation = rotation)$loadings)
rotations <- list(
  source = paste("R's factanal, and GPArotation", packageVersion("GPArotation")),
  none = unclass(plain$loadings), varimax = by_factanal("varimax"), promax = by_factanal("promax"),
  oblimin = unclass(oblimin(plain$loadings, eps = 1e-7)$loadings),
  geomin = unclass(geominQ(plain$loadings, eps = 1e-7)$loadings),
  target = unclass(targetQ(plain$loadings, Target = target, eps = 1e-7)$loadings))
write(toJSON(rotations, auto_unbox = TRUE, digits = 6), "tests/reference/rotations.json")
