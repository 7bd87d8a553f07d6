# Growing trees and predicting from them, on threads or over the user's future plan.

rows_per_task <- 2e5
fewest_rows_per_worker <- 500
rows_worth_collecting <- 1e5

#' Consecutive runs of 1..n, of nearly equal length
#' @param n,count Whole numbers.
#' @return A list of `count` integer vectors.
#' @noRd
equal_runs <- function(n, count) {
  ends <- floor(as.double(n) * (0:count) / count)
  lapply(seq_len(count), function(i) seq.int(ends[i] + 1, length.out = ends[i + 1] - ends[i]))
}

#' The threads for each process. Workers of a plan share the cores, so by default each takes one
#' @param threads The user's `threads`.
#' @noRd
forest_threads <- function(threads) {
  resolve_threads(threads %||% if (plan_workers() > 1) 1L)
}

#' Call a routine from a task of `map_tasks()`, which may run in another process
#' @param task Named list: the arguments that differ between tasks.
#' @param routine String.
#' @param shared Named list of the other arguments, with `threads`.
#' @param label String for the progress bar, or `NULL`.
#' @noRd
run_forest_task <- function(task, routine, shared, label) {
  shared$threads <- resolve_threads(shared$threads)
  engine(routine, c(task, shared), label)
}

#' Run tasks, with a progress bar within the task if there is one and across them if there are more
#' @param tasks List of the tasks of `run_forest_task()`.
#' @param routine,shared,label As for `run_forest_task()`.
#' @noRd
run_forest_tasks <- function(tasks, routine, shared, label) {
  alone <- length(tasks) == 1
  map_tasks(
    tasks, run_forest_task,
    routine = routine, shared = shared, label = if (alone) label, progress = if (!alone) label
  )
}

#' Grow some bags of a forest
#' @param window List from `forest_window()`.
#' @param settings List from `forest_settings()`.
#' @param seed Numeric vector from `draw_seed()`.
#' @param bags Consecutive whole numbers: the bags to grow.
#' @param threads Integer.
#' @param label String for the progress bar, or `NULL`.
#' @return A list of trees, two for each bag.
#' @noRd
grow_bags <- function(window, settings, seed, bags, threads, label = NULL) {
  tasks <- lapply(equal_runs(length(bags), min(plan_workers(), length(bags))), function(run) {
    list(first_bag = bags[run[1]], bags = length(run))
  })
  shared <- c(
    list(window = window, seed = seed, threads = threads),
    settings[c("tried", "min_side", "min_share")]
  )
  do.call(c, lapply(run_forest_tasks(tasks, "forest_grow", shared, label), `[[`, "trees"))
}

#' Predict from trees
#' @param window List from `forest_window()`, on which the trees were grown.
#' @param trees List from `grow_bags()`.
#' @param features List from `encode_features()`; `NULL` for the window's own rows, out of bag.
#' @param errors Logical: whether to add standard errors.
#' @param threads Integer.
#' @param label String for the progress bar, or `NULL`.
#' @return A list of vectors with a value per row: `estimate`, `estimate_bc`, `se`, `se_bc` (above
#'   minus below) and `reason` (0, or a position in `forest_reasons`). For a window without a
#'   `degree`, only `level`.
#' @noRd
predict_bags <- function(window, trees, features = NULL, errors = TRUE, threads = 1L,
                         label = NULL) {
  unit <- if (is.null(features)) window$unit
  features <- features %||% window$features
  n <- max(lengths(features), 0)
  # Errors are the peak of a forest's memory, and the engine's allocations never wake R's collector.
  if (errors && n > rows_worth_collecting) gc(verbose = FALSE)
  # Each task sums the leaves afresh, so tasks much smaller than the window would waste time.
  most <- max(rows_per_task, length(window$k))
  count <- max(ceiling(n / most), min(plan_workers(), n / fewest_rows_per_worker), 1)
  tasks <- lapply(equal_runs(n, floor(count)), function(rows) {
    list(targets = list(
      features = if (count < 2) features else lapply(features, `[`, rows),
      levels = window$levels, unit = unit[rows]
    ))
  })
  shared <- list(window = window, trees = trees, errors = errors, threads = threads)
  replies <- run_forest_tasks(tasks, "forest_predict", shared, label)
  fields <- stats::setNames(nm = setdiff(names(replies[[1]]), "status"))
  lapply(fields, function(field) unlist(lapply(replies, `[[`, field)))
}
