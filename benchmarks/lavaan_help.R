# Runs the examples of lavaan's help pages, and writes each distinct model that they fit, with its
# data and its figures, to the folder that is given. lavaan_help.py calls it.
suppressMessages({library(lavaan); library(jsonlite)})
options(warn = -1)
folder <- commandArgs(TRUE)[1]
cases <- list()
seen <- character()

record <- function(name) function(model, ...) {
  given <- list(...)
  key <- paste(name, gsub("\\s", "", model), deparse1(given[names(given) != "data"]))
  fitter <- function(arguments) do.call(name, c(list(model), arguments), envir = globalenv())
  has_data <- !is.null(given$data) || !is.null(given$sample.cov)
  if (has_data && !key %in% seen) {
    seen <<- c(seen, key)
    fit <- fitter(modifyList(given, list(fixed.x = FALSE)))
    rows <- parameterEstimates(fit)
    file <- file.path(folder, paste0(length(seen), ".csv"))
    write.csv(if (is.null(given$data)) given$sample.cov else given$data, file, na = "")
    cases[[length(cases) + 1]] <<- list(
      page = page, defaults = name, syntax = model, file = file,
      options = given[!names(given) %in% c("data", "sample.cov")],
      chisq = lavInspect(fit, "test")[[1]]$stat, df = lavInspect(fit, "test")[[1]]$df,
      params = rows[intersect(c("lhs", "op", "rhs", "group", "est"), names(rows))])
  }
  fitter(given)
}

pages <- tools::Rd_db("lavaan")
for (page in sub("[.]Rd$", "", names(pages))) {
  script <- tempfile()
  tools::Rd2ex(pages[[paste0(page, ".Rd")]], script, commentDontrun = FALSE)
  if (!file.exists(script)) next
  scope <- list2env(sapply(c("sem", "cfa", "growth", "lavaan"), record))
  scope$sam <- function(model, data, ...) scope$sem(model, data = data)
  scope$InformativeTesting <- function(model, data, constraints, group = NULL, ...)
    scope$sem(paste(model, constraints, sep = "\n"), data = data, group = group)
  set.seed(1)
  for (line in parse(script)) {
    slow <- grepl("bootstrapL|lavaanList|semList|cfaList|efa\\(|plot\\(", deparse1(line))
    if (!slow) try(capture.output(eval(line, scope)), silent = TRUE)
  }
}
write(toJSON(cases, auto_unbox = TRUE, digits = 8), file.path(folder, "cases.json"))
