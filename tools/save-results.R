# Saves a result of every class, with what it gives today, as the fixture of the current format.
# Run it once for each new `format_version`. The fixture of a released format must never change.

library(rdscope)
helpers <- new.env(parent = asNamespace("rdscope"))
for (file in Sys.glob("tests/testthat/helper-*.R")) sys.source(file, helpers)

path <- sprintf("tests/testthat/saved/format-%d.rds", get("format_version", helpers))
if (file.exists(path)) stop(path, " exists already.", call. = FALSE)
saved <- local(envir = helpers, {
  data <- with_seed(1, common_data(1600))
  newdata <- data[1:5, c("m", "g")]
  results <- quietly(all_results(data))
  list(
    results = results, newdata = newdata, expected = lapply(results, use_result, newdata),
    policy = common_policy()
  )
})
dir.create(dirname(path), showWarnings = FALSE)
saveRDS(saved, path, compress = "xz")
