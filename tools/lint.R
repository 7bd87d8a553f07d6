# Lints the R files named on the command line, or all of them. The package must be installed, since
# lintr looks up its functions there.

files <- commandArgs(trailingOnly = TRUE)
if (!length(files)) {
  folders <- c("R", "tests", "inst", "tools", "data-raw", "vignettes")
  files <- list.files(folders, "\\.(R|Rmd)$", recursive = TRUE, full.names = TRUE)
}

# Scripts and tests call functions that other files define, so lintr must see those too.
library(rdscope)
library(testthat)
shared <- attach(NULL, name = "shared")
invisible(list2env(as.list(asNamespace("rdscope")), shared))
helpers <- c(
  Sys.glob("tests/testthat/helper-*.R"), Sys.glob("inst/*/tools.R"), "inst/validation/pages.R"
)
for (helper in helpers) sys.source(helper, shared)

cores <- if (.Platform$OS.type == "unix" && length(files) > 20) 2 else 1
found <- unlist(parallel::mclapply(files, mc.cores = cores, function(file) {
  vapply(lintr::lint(file), function(lint) {
    sprintf("%s:%d: [%s] %s", file, lint$line_number, lint$linter, lint$message)
  }, "")
}))
writeLines(as.character(found))
quit(status = as.integer(length(found) > 0))
