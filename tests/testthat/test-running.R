# Interrupts, forks, worker processes, and what loading the package loads.

test_that("attaching the package and fitting do not load ggplot2", {
  loaded <- in_fresh_process(quote({
    print(rd_estimate(vote ~ margin, senate))
    loadedNamespaces()
  }))
  expect_false("ggplot2" %in% loaded)
})

test_that("an interrupt ends a long call, and the next call works", {
  skip_on_os("windows")
  skip_on_cran()
  data <- with_seed(1, common_data(20000))
  long <- list(
    hetero = list(draws = 1e6, cluster = ~id), forest = list(trees = 2e4),
    external = list(draws = 1e6), validity = list(draws = 1e7, cluster = ~id),
    iv = list(test = "ks", draws = 1e6), tree = list(repeats = 5000)
  )
  for (name in names(long)) {
    method <- common_methods[[name]]
    before <- numbers_of(quietly(run_method(method, data[1:2400, ])))
    ended <- tryCatch(interrupt = function(condition) "interrupted", {
      system(paste("(sleep 0.5; kill -INT", Sys.getpid(), ") &"))
      quietly(run_method(method, data, long[[name]]))
      "finished"
    })
    expect_identical(ended, "interrupted", info = name)
    expect_identical(numbers_of(quietly(run_method(method, data[1:2400, ]))), before)
  }
})

test_that("calls in forked children after a threaded call give the same results", {
  skip_on_os("windows")
  agree <- in_fresh_process(quote({
    test <- function(seed) {
      set.seed(seed)
      tidy(rd_hetero_test(y ~ x | w_strength, runoff, cluster = ~cluster_var, threads = 2))
    }
    identical(lapply(1:2, test), parallel::mclapply(1:2, test, mc.cores = 2))
  }))
  expect_true(agree)
})

test_that("a cluster of worker processes gives the single-process result", {
  skip_if_not_installed("future.apply")
  skip_if(Sys.getenv("R_COVR") == "true", "workers do not run instrumented code reliably")
  skip_on_cran()
  data <- with_seed(1, common_data())
  fits <- function() {
    list(
      quietly(run_method(common_methods$forest, data)),
      quietly(run_method(common_methods$tree, data, list(repeats = 4)))
    )
  }
  alone <- fits()
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep))
  workers <- parallel::makeCluster(2, master = "localhost")
  withr::defer(try(parallel::stopCluster(workers), silent = TRUE))
  future::plan("cluster", workers = workers)
  withr::defer(future::plan("sequential"))
  expect_identical(fits(), alone)
  expect_true(all(unlist(parallel::clusterEvalQ(workers, isNamespaceLoaded("rdscope")))))

  tools::pskill(parallel::clusterCall(workers, Sys.getpid)[[2]], tools::SIGKILL)
  expect_stop(suppressWarnings(fits()), "worker", "no result")
})
