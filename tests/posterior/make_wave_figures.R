# lavaan's figures in test_waves.py. Run from the project's root.
suppressMessages(library(lavaan))
data <- read.csv("data/gss_confidence.csv")
items <- c("banks", "companies", "medicine", "congress")
years <- c(2006, 2008, 2010)

syntax <- function(ordinal, groups = 1, lacking = "", free = "") {
  same <- function(label) sprintf("c(%s)*", paste(rep(label, groups), collapse = ", "))
  later <- function(year, first) {
    sprintf("c(%s)*", paste(c(if (year == 2006) first else NA, rep(NA, groups - 1)), collapse = ", "))
  }
  lines <- sprintf("f_%d ~ %s1", years, sapply(years, later, 0))
  for (year in years) for (item in items) {
    name <- paste0(item, "_", year)
    if (name == lacking) next
    loading <- if (item == items[1]) "1*" else same(paste0("l", item))
    lines <- c(lines, sprintf("f_%d =~ %s%s", year, loading, name))
    if (ordinal) {
      lines <- c(lines, sprintf("%s | a%s*t1 + b%s*t2", name, item, item))
      lines <- c(lines, sprintf("%s ~~ %s%s", name, later(year, 1), name))
    } else if (item != free) {
      lines <- c(lines, sprintf("%s ~ %s1", name, same(paste0("i", item))))
    }
    others <- setdiff(sprintf("%s_%d", item, years[years > year]), lacking)
    lines <- c(lines, sprintf("%s ~~ %s", rep(name, length(others)), others))
  }
  paste(lines, collapse = "\n")
}

show <- function(fit) {
  rows <- parameterEstimates(fit)
  mean <- tail(rows[rows$lhs == "f_2010" & rows$op == "~1", c("est", "se")], 1)
  cat(round(c(lavInspect(fit, "test")[[1]]$stat, lavInspect(fit, "test")[[1]]$df, unlist(mean)), 4), "\n")
}

columns <- as.vector(outer(items, years, paste, sep = "_"))
data <- data[rowSums(!is.na(data[columns])) > 0, ]
show(cfa(syntax(FALSE, free = "banks"), data, missing = "ml"))
show(cfa(syntax(FALSE, groups = 2), data, missing = "ml", group = "sex"))
show(cfa(syntax(FALSE, lacking = "medicine_2006"), data, missing = "ml"))
show(cfa(syntax(TRUE), na.omit(data[columns]), ordered = TRUE, parameterization = "theta"))
