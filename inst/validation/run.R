# Runs the Monte Carlo studies and rewrites their sections of docs/validation.md.
#
#   Rscript inst/validation/run.R [--quick] [--out=page.md] [study ...]
#
# A quick run writes nothing, and fails if a figure misses its goal by over 3.5 Monte Carlo errors.

library(rdscope)
source("inst/validation/pages.R")
source("inst/validation/tools.R")

#' How far each figure lies outside its goal; 0 if inside or without one
#' @param rows Data frame from `figure()`.
shortfall <- function(rows) {
  outside <- pmax(rows$low - rows$value, rows$value - rows$high, 0, na.rm = TRUE)
  ifelse(is.na(rows$value), Inf, outside)
}

#' The figures as a table to read
#' @param rows Data frame from `figure()`.
present <- function(rows) {
  number <- function(x, digits = 3) trimws(formatC(as.double(x), digits, format = "fg"))
  goal <- paste(number(rows$low), "to", number(rows$high))
  goal <- sub("^-Inf to", "at most", sub("^(.*) to Inf$", "at least \\1", goal))
  table <- data.frame(
    Design = rows$design, Quantity = rows$quantity,
    Measured = paste0(number(rows$value), " (", number(rows$error, 2), ")"), Runs = rows$runs,
    Paper = rows$paper, Goal = ifelse(is.na(rows$low), NA, goal),
    Met = ifelse(is.na(rows$low), NA, ifelse(shortfall(rows) == 0, "yes", "**no**"))
  )
  table[vapply(table, function(column) !all(is.na(column)), NA)]
}

command <- read_command("inst/validation/studies", "docs/validation.md")
options(validation.quick = command$quick, rdscope.threads = 1)
workers <- as.integer(Sys.getenv("RDSCOPE_WORKERS", "1"))
if (workers > 1) future::plan("multicore", workers = workers)

failures <- 0
for (name in command$names) {
  study <- source(file.path("inst/validation/studies", paste0(name, ".R")), new.env())$value
  seconds <- system.time(rows <- study$run())[["elapsed"]]
  table <- markdown_table(present(rows))
  writeLines(c(sprintf("\n%s (%.0f s)", study$title, seconds), table))
  if (command$quick) {
    failed <- which(shortfall(rows) > 3.5 * rows$slack | is.na(rows$value))
    writeLines(sprintf("FAILED: %s, %s", rows$design[failed], rows$quantity[failed]))
    failures <- failures + length(failed)
  } else {
    text <- unlist(lapply(study$text, function(paragraph) c(strwrap(paragraph, 100), "")))
    write_section(command$page, name, c(paste("##", study$title), "", text, table))
  }
}
quit(status = as.integer(failures > 0))
