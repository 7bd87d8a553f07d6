# The options of rd_tree(), with each preset's defaults.

tree_criteria <- c("contrast", "emse", "emse_bc")

tree_presets <- list(
  recommended = list(
    bandwidth = "mserd", kernel = "triangular", vce = "hc3", min_side = 25,
    criterion = "contrast", min_f = 10, satterthwaite = TRUE
  ),
  paper = list(
    bandwidth = Inf, kernel = "uniform", vce = "homoskedastic", min_side = 50,
    criterion = "emse", min_f = 0, satterthwaite = FALSE
  ),
  paper2025 = list(
    bandwidth = "cv", kernel = "triangular", vce = "hc1", min_side = 50,
    criterion = "emse_bc", min_f = 0, satterthwaite = FALSE
  )
)

#' Check the `control` of `rd_tree()`, and fill in a preset's defaults
#' @param control The value given.
#' @param preset One element of `tree_presets`.
#' @noRd
tree_control <- function(control, preset) {
  selector <- c("mass_points", "min_distinct", "regularisation", "cap", "select_as_sharp")
  control <- check_control(control, c(
    list(
      criterion = preset$criterion, held_out = NULL, search = "auto", bucket = 4, min_gain = 0,
      max_depth = Inf, max_leaves = Inf, min_f = preset$min_f, bandwidths = NULL,
      satterthwaite = preset$satterthwaite, max_adjust_share = 0.05
    ),
    local_control()[selector]
  ))
  limit <- function(name, low) {
    unlimited <- identical(control[[name]], Inf)
    if (unlimited) .Machine$integer.max else check_count(control[[name]], name, low)
  }
  criterion <- check_choice(control$criterion, tree_criteria, "criterion")
  held_out <- c(if (criterion != "contrast") "refit", "one_step")
  searches <- c("auto", "exact", if (criterion == "contrast") "fast")
  checked <- list(
    held_out = check_choice(control$held_out %||% held_out[1], held_out, "held_out"),
    search = check_choice(control$search, searches, "search"),
    bucket = check_count(control$bucket, "bucket", 0),
    min_gain = check_number(control$min_gain, "min_gain", 0),
    max_depth = limit("max_depth", 0), max_leaves = limit("max_leaves", 1),
    min_f = check_number(control$min_f, "min_f", 0),
    satterthwaite = check_flag(control$satterthwaite, "satterthwaite"),
    max_adjust_share = check_number(control$max_adjust_share, "max_adjust_share", 0, 1)
  )
  control[names(checked)] <- checked
  control
}

#' The pruning penalty: a rule's name or a number
#' @param penalty The value given.
#' @noRd
check_penalty <- function(penalty) {
  if (is_number(penalty) && penalty >= 0) return(as.double(penalty))
  if (identical(penalty, "min") || identical(penalty, "1se")) return(penalty)
  abort(
    "argument", "`penalty` must be \"min\", \"1se\" or a number that is at least 0, not ",
    describe_value(penalty), "."
  )
}

#' Everything that fixes how a tree is fitted, but for the random halves and folds
#' @param design List from `read_design()`.
#' @param given Named list of the user's arguments: `preset`, `penalty`, `min_side`, `bandwidth`,
#'   `kernel`, `degree`, `deriv`, `vce`, `level` and `control`.
#' @return A list of them, checked. `methods` has a `local_method()` for each degree to try.
#' @noRd
tree_settings <- function(design, given) {
  preset <- tree_presets[[check_choice(given$preset, names(tree_presets), "preset")]]
  control <- tree_control(given$control, preset)
  bandwidth <- tree_bandwidth(given$bandwidth, preset, control)
  global <- is.numeric(bandwidth) && isTRUE(all(bandwidth == Inf))
  kernel <- check_choice(given$kernel %||% preset$kernel, kernels, "kernel")
  vce <- tree_vce(given$vce, preset$vce, design, global || kernel == "uniform")
  degrees <- if (length(given$degree) > 1) unique(given$degree) else list(given$degree)
  methods <- lapply(degrees, function(degree) {
    local_method(
      design, if (global) "uniform" else kernel, degree, check_count(given$deriv, "deriv", 0, 1),
      sub("homoskedastic", "hc1", vce), control
    )
  })
  if (control$held_out != "refit" && (length(methods) > 1 || identical(bandwidth, "cv"))) {
    abort(
      "argument", "Only the papers' criteria choose a `degree` or a `bandwidth` by ",
      "cross-validation. Give one value, or use preset = \"paper\" or \"paper2025\"."
    )
  }
  fewest <- max(vapply(methods, `[[`, 0L, "degree")) + 3
  list(
    preset = given$preset, penalty = check_penalty(given$penalty),
    min_side = check_count(given$min_side %||% preset$min_side, "min_side", fewest, 1e8),
    bandwidth = bandwidth, methods = methods, homoskedastic = vce == "homoskedastic",
    robust = !global && given$preset != "paper", level = check_level(given$level), control = control
  )
}

#' The variance estimator of the leaves
#' @param vce The user's `vce`, or `NULL`.
#' @param default String: the preset's.
#' @param design List from `read_design()`.
#' @param flat Logical: whether the kernel gives all rows one weight.
#' @noRd
tree_vce <- function(vce, default, design, flat) {
  clustered <- !is.null(design[["cluster"]])
  weights <- design[["weights"]]
  plain <- flat && !clustered && (is.null(weights) || min(weights) == max(weights))
  if (is.null(vce)) {
    return(if (clustered) "cr1" else if (plain) default else sub("homoskedastic", "hc1", default))
  }
  vce <- check_choice(
    if (is.character(vce)) tolower(vce) else vce, c(vce_types, "homoskedastic"), "vce"
  )
  if (vce == "homoskedastic" && !plain) {
    abort(
      "argument", "vce = \"homoskedastic\" needs rows of equal weight and no `cluster`. Use ",
      "\"hc1\", or kernel = \"uniform\" without `weights` and `cluster`."
    )
  }
  vce
}

#' The window to fetch from a database, or `NULL` if the tree needs the rows outside it too
#' @param preset,bandwidth,kernel,degree,deriv,control The user's arguments.
#' @noRd
tree_table_window <- function(preset, bandwidth, kernel, degree, deriv, control) {
  preset <- tree_presets[[check_choice(preset, names(tree_presets), "preset")]]
  control <- tree_control(control, preset)
  bandwidth <- tree_bandwidth(bandwidth, preset, control)
  if (control$criterion == "emse_bc" || identical(bandwidth, "cv") || length(degree) > 1) {
    return(NULL)
  }
  table_window(
    bandwidth,
    kernel = kernel %||% preset$kernel, degree = degree, deriv = deriv, control = control
  )
}

#' The `bandwidth` given, or else what the candidates or the preset imply
#' @param bandwidth The value given.
#' @param preset One element of `tree_presets`.
#' @param control List from `tree_control()`.
#' @noRd
tree_bandwidth <- function(bandwidth, preset, control) {
  if (is.null(control$bandwidths)) return(bandwidth %||% preset$bandwidth)
  if (is.null(bandwidth) || identical(bandwidth, "cv")) return("cv")
  abort("argument", "`bandwidths` in `control` are the candidates for bandwidth = \"cv\" only.")
}
