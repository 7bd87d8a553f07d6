# Line coverage of R and C by the tests. Run through `make coverage`.

Sys.setenv(NOT_CRAN = "true")
unlink(Sys.glob(c("src/*.o", "src/*.so", "src/*/*.o")))
lines <- covr::tally_coverage(covr::package_coverage())
unlink(Sys.glob(c("src/*/*.o", "src/*/*.gc*")))

files <- stats::aggregate(cbind(missed = value == 0, lines = 1) ~ filename, lines, sum)
print(utils::head(files[order(-files$missed), ], 15), row.names = FALSE)
shares <- tapply(lines$value > 0, ifelse(grepl("\\.R$", lines$filename), "R", "C"), mean)
cat(sprintf("%s: %.1f%% of lines\n", names(shares), 100 * shares), sep = "")
quit(status = as.integer(any(shares < 0.95)))
