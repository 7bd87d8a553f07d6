# The honest estimates: the leaves of a pruned tree, fitted on the estimation half.

most_leaves <- 1000

leaf_failures <- c(
  thin = "too few rows or distinct scores on a side", singular = "the fit is singular",
  no_variation = "the outcome does not vary", no_first_stage = "the treatment does not jump",
  few_clusters = "fewer than 2 clusters on a side", overflow = "the numbers overflow",
  not_converged = "the fixed effects did not converge"
)

#' Prune a grown tree and estimate its leaves
#' @param tree List with `nodes`, `features`, `info`, `method`, `bandwidth`, `settings`, and
#'   `estimation`: the estimation rows in the window, as a sorted design with each row's `node`.
#' @param penalty Number.
#' @param log Environment from `new_log()`.
#' @return The result's fields that depend on the penalty.
#' @noRd
estimate_leaves <- function(tree, penalty, log) {
  count <- sum(is_split(tree$nodes, penalty)) + 1
  if (count > most_leaves) {
    abort(
      "limit", "The tree has ", count_of(count, "leaf", "leaves"),
      " at this penalty, over the limit of ", format_count(most_leaves),
      ". Raise `penalty` or `min_side`."
    )
  }
  walk <- walk_tree(tree$nodes, penalty)
  node <- walk$node[walk$is_leaf]
  rule <- tree_words(tree, walk)$rule
  design <- estimation_design(tree, log)
  leaf <- leaf_of_node(tree$nodes, node)[tree$estimation$node]
  rows <- unname(split(seq_along(leaf), structure(leaf, levels = rule, class = "factor")))
  fits <- lapply(rows, function(own) fit_leaf(subset_design(design, own), tree))
  status <- vapply(fits, `[[`, "", "status")
  if (all(status != "ok")) in_half("estimation", check_local_status(fits[[1]], design, tree$method))
  above <- is_above(design)
  weight <- estimation_weights(tree)
  leaves <- list2DF(c(
    list(
      leaf = seq_along(node), node = node, rule = rule,
      share = vapply(rows, function(own) sum(weight[own]), 0) / sum(weight),
      n.below = tabulate(leaf[!above], length(node)), n.above = tabulate(leaf[above], length(node))
    ),
    if (!is.null(design[["treatment"]])) first_stage_columns(fits, tree$settings$robust),
    list(reason = unname(leaf_failures[status]))
  ))
  note_leaves(design, leaves, fits)
  fields <- leaf_estimates(fits, rows, design, rule, "")
  if (tree$settings$robust) fields <- c(fields, leaf_estimates(fits, rows, design, rule, "_bc"))
  fields$df <- vapply(fits, function(fit) fit[["df"]] %||% Inf, 0)
  c(fields, list(leaves = leaves, test = equal_leaves_test(fields), penalty = penalty))
}

#' The estimation rows that a tree keeps, as a design without moderators
#' @param tree List with `estimation` and `info`.
#' @param log Environment from `new_log()`.
#' @noRd
estimation_design <- function(tree, log = new_log()) {
  kept <- tree$estimation
  c(kept[setdiff(names(kept), c("moderators", "node"))], list(info = tree$info, log = log))
}

#' Kernel times sampling weights of the estimation rows
#' @param tree List with `estimation`, `method` and `bandwidth`.
#' @noRd
estimation_weights <- function(tree) {
  rows <- tree$estimation
  u <- (rows$score - rows$cutoff) / unname(tree$bandwidth)[is_above(rows) + 1L]
  kernel_weights(u, tree$method$kernel) * (rows$weights %||% 1)
}

#' Fit one leaf: `local_fit()`, or one regression where that would understate the errors
#' @param design The leaf's estimation rows.
#' @param tree List with `method`, `bandwidth` and `settings`.
#' @noRd
fit_leaf <- function(design, tree) {
  h <- unname(tree$bandwidth)
  sides <- tabulate(is_above(design) + 1L, 2)
  if (any(sides == 0)) {
    side <- which.min(sides)
    return(list(status = "thin", failure = c(side, tree$method$degree, h[side])))
  }
  fit <- local_fit(design, tree$method, h, influence = !is.null(design[["cluster"]]))
  if (fit$status != "ok") return(fit)
  if (tree$settings$control$satterthwaite) {
    fit$df <- engine("tree_leaf_df", list(
      design = design, method = tree$method, h = h, robust = tree$settings$robust
    ))$df
  }
  fit$counted <- isTRUE(fit$n_adjusters > tree$settings$control$max_adjust_share * design$n)
  if (!fit$counted && !tree$settings$homoskedastic) return(fit)
  regressed <- regress_leaf(design, fit, tree$method, h, tree$settings)
  fit[names(regressed)] <- regressed
  if (fit$status != "ok") fit$estimate <- fit$estimate_bc <- NULL
  fit
}

#' A leaf's estimates from regressions that count every coefficient, in the form of `local_fit()`
#' @param design The leaf's estimation rows, sorted.
#' @param fit List from `local_fit()`, which says what to drop from `adjust`.
#' @param method List from `local_method()`.
#' @param h Numeric vector: the bandwidths below and above.
#' @param settings List with `robust` and `homoskedastic`.
#' @noRd
regress_leaf <- function(design, fit, method, h, settings) {
  dropped <- utils::tail(fit$dropped, length(design$factors))
  design$factors <- design$factors[dropped == 0]
  if (method$vce == "nn") method$vce_code <- match("hc3", vce_types) - 1L
  replies <- lapply(method$degree + c(0L, if (settings$robust) 1L), function(order) {
    engine("tree_regress", list(
      design = design, method = method, order = order, h = h, homoskedastic = settings$homoskedastic
    ))
  })
  failed <- setdiff(vapply(replies, `[[`, "", "status"), "ok")
  if (length(failed)) return(list(status = sub("thin", "singular", failed[1])))
  jump <- replies[[1]]$jump
  # From the jumps to the effect and, if fuzzy, the signed jumps; the ratio is linearised.
  to_quantities <- if (length(jump) == 1) {
    matrix(design$sign)
  } else {
    cbind(c(1, -jump[1] / jump[2]) / jump[2], diag(design$sign, 2))
  }
  origin <- if (length(jump) == 1) 0 else c(jump[1] / jump[2], 0, 0)
  fields <- Map(function(reply, suffix) {
    psi <- reply$psi %*% to_quantities
    values <- list(
      origin + drop(reply$jump %*% to_quantities), influence_cov(psi, design$cluster), psi
    )
    stats::setNames(values, paste0(c("estimate", "vcov", "psi"), suffix))
  }, replies, c("", "_bc")[seq_along(replies)])
  do.call(c, fields)
}

#' The leaves' estimates and their covariance
#' @param fits List from `fit_leaf()`, one per leaf.
#' @param rows List of each leaf's rows.
#' @param design The estimation rows.
#' @param rule Character vector that names the leaves.
#' @param suffix String: "", or "_bc" for the bias-corrected ones.
#' @noRd
leaf_estimates <- function(fits, rows, design, rule, suffix) {
  field <- function(fit, name) fit[[paste0(name, suffix)]]
  estimate <- vapply(fits, function(fit) c(field(fit, "estimate"), NA_real_)[1], 0)
  ok <- which(vapply(fits, `[[`, "", "status") == "ok")
  vcov <- matrix(NA_real_, length(fits), length(fits), dimnames = list(rule, rule))
  vcov[ok, ok] <- if (is.null(design[["cluster"]])) {
    diag(vapply(fits[ok], function(fit) field(fit, "vcov")[1], 0), length(ok))
  } else {
    used <- unlist(lapply(ok, function(j) rows[[j]][fits[[j]]$rows]))
    grouped_cov(lapply(fits[ok], function(fit) field(fit, "psi")[, 1]), design$cluster[used])
  }
  stats::setNames(
    list(stats::setNames(estimate, rule), vcov), paste0(c("estimate", "vcov"), suffix)
  )
}

#' Each leaf's jump in the treatment, with its standard error and its squared test statistic
#' @param fits List from `fit_leaf()`.
#' @param robust Logical: whether the statistic is the robust one.
#' @noRd
first_stage_columns <- function(fits, robust) {
  take <- function(name, at) {
    vapply(fits, function(fit) if (is.null(fit[["estimate"]])) NA_real_ else fit[[name]][at], 0)
  }
  suffix <- if (robust) "_bc" else ""
  list(
    first.stage = take("estimate", 3), first.stage.std.error = sqrt(take("vcov", 9)),
    first.stage.f = take(paste0("estimate", suffix), 3)^2 / take(paste0("vcov", suffix), 9)
  )
}

#' The Wald test that the leaves with a standard error have one effect
#'
#' The p-value is that of Welch (1951), or with infinite `df` the chi-squared one.
#' @param fields List with `estimate`, `vcov` and `df`, and perhaps `estimate_bc` and `vcov_bc`.
#' @noRd
equal_leaves_test <- function(fields) {
  estimate <- fields[["estimate_bc"]] %||% fields[["estimate"]]
  vcov <- fields[["vcov_bc"]] %||% fields[["vcov"]]
  ok <- !is.na(diag(vcov))
  test <- wald_test(estimate[ok], vcov[ok, ok, drop = FALSE])
  if (test$df == 0) return(test)
  q <- test$df
  doubt <- sum((1 - proportions(1 / diag(vcov)[ok]))^2 / fields$df[ok]) / (q * (q + 2))
  scaled <- test$statistic / (q * (1 + 2 * (q - 1) * doubt))
  test$p.value <- stats::pf(scaled, q, 1 / (3 * doubt), lower.tail = FALSE)
  test
}

#' Leaves in a sentence: "leaf 2", "leaves 1 and 3"
#' @param chosen Logical vector; `NA` counts as `FALSE`.
#' @noRd
name_leaves <- function(chosen) {
  paste(if (length(which(chosen)) == 1) "leaf" else "leaves", list_of(which(chosen), 8))
}

#' Tell of leaves that have no estimate, or a doubtful one
#' @param design The estimation rows.
#' @param leaves Data frame of the leaves.
#' @param fits List from `fit_leaf()`.
#' @noRd
note_leaves <- function(design, leaves, fits) {
  log <- design$log
  flag <- function(test) vapply(fits, function(fit) fit$status == "ok" && isTRUE(test(fit)), NA)
  tell <- function(signal, cause, chosen, ...) {
    if (any(chosen, na.rm = TRUE)) signal(log, cause, "In ", name_leaves(chosen), ", ", ...)
  }
  for (reason in unique(stats::na.omit(leaves$reason))) {
    tell(caution, "leaf", leaves$reason == reason, "there is no interval: ", reason, ".")
  }
  tell(
    caution, "weak_first_stage", leaves$first.stage.f < 10,
    "the first stage is weak (F under 10), so the interval is unreliable. rd_estimate() on a ",
    "leaf's estimation rows gives one that holds for any first stage."
  )
  tell(
    note, "negative_first_stage", leaves[["first.stage"]] < 0, "the treatment is lower on the ",
    "assigned side (", format_assignment(design$info), "). The effect stands, but check `rule`."
  )
  tell(
    caution, "few_clusters", flag(function(fit) any(fit$n_clusters < 20)),
    "a side has under 20 clusters, so the standard errors may be too small."
  )
  tell(
    caution, "leverage", flag(function(fit) fit$saturated == 1 && !fit$counted),
    "one row or cluster alone determines a side's fit, so the standard errors are unreliable."
  )
  tell(
    note, "many_covariates", flag(function(fit) fit$counted), "`adjust` takes many coefficients. ",
    "The standard errors count them, and so exceed those of rd_estimate()."
  )
  adjusters <- c(names(design$covariates), names(design$factors))
  for (j in seq_along(adjusters)) {
    tell(
      note, "collinear", flag(function(fit) fit$dropped[j] == 1), quoted(adjusters[j]),
      " was dropped from `adjust`: it is constant or collinear there."
    )
  }
}
