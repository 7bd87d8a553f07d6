# Agreement with rdrobust over a seeded grid of settings, on several data sets. The grid leaves out
# the cases in which we differ on purpose: see vignette("coming-from-rdrobust").

peer_data <- function() {
  set.seed(11)
  simulated <- rich_design(2000)
  frame <- function(data, ...) {
    columns <- c(...)
    roles <- c("y", "x", "z1", "z2", "cluster", "w", "d")[seq_along(columns)]
    stats::na.omit(stats::setNames(data[columns], roles))
  }
  veterans <- cbind(mortgages[sample.int(nrow(mortgages), 8000), ], noise = runif(8000))
  candidates <- cbind(runoff, w = 1 + runoff$w_strength)[1:5000, ]
  list(
    senate = frame(senate, "vote", "margin", "class", "dmidterm", "state", "population"),
    runoff = frame(candidates, "y", "x", "w_left", "w_strength", "cluster_var", "w"),
    mortgages = frame(
      veterans, "home_ownership", "qob_minus_kw", "nonwhite", "noise", "bpl", "qob", "vet_wwko"
    ),
    simulated = frame(simulated, "y", "score", "z1", "z2", "school", "w", "treatment")
  )
}

draw_settings <- function(data) {
  pick <- function(...) list(...)[[sample.int(...length(), 1)]]
  # With cubics on a coarse score, rdrobust's own digits change with the unit of the score.
  p <- min(pick(0, 1, 1, 1, 2, 3), if (length(unique(data$x)) < 100) 2)
  vce <- sample(vce_types, 1)
  list(
    p = p, deriv = min(p, pick(0, 0, 1)), q = p + if (startsWith(vce, "cr")) 1 else pick(1, 1, 2),
    kernel = sample(kernels, 1), vce = vce, selector = sample(setdiff(selectors, "ik"), 1),
    covariates = p > 0 && pick(TRUE, FALSE), weights = pick(TRUE, FALSE),
    fuzzy = any(data$d != 0) && pick(TRUE, FALSE), masspoints = pick("adjust", "adjust", "off")
  )
}

# After version 4.0.0, rdrobust gives the farthest score a sliver of weight in its first pilot fit.
peer_margin <- function() {
  if (utils::packageVersion("rdrobust") > "4.0.0") sqrt(.Machine$double.eps) else 0
}

compare_with_peer <- function(data, s) {
  clustered <- startsWith(s$vce, "cr")
  if (length(unique(data$x)) < 100) s$masspoints <- "adjust"
  design <- sort_design(read_design(
    y ~ x, data,
    treatment = if (s$fuzzy) ~d, adjust = if (s$covariates) ~ z1 + z2, weights = if (s$weights) ~w,
    cluster = if (clustered) ~cluster
  ))
  control <- list(bias_degree = s$q, mass_points = s$masspoints, cluster_sides = "separate")
  method <- c(local_method(design, s$kernel, s$p, s$deriv, s$vce, control), margin = peer_margin())
  chosen <- resolve_bandwidths(design, method, s$selector)
  if (s$vce == "cr2" && any(chosen$h > chosen$b)) return(invisible())
  theirs <- suppressWarnings(rdrobust::rdrobust(
    data$y, data$x,
    fuzzy = if (s$fuzzy) data$d, covs = if (s$covariates) cbind(data$z1, data$z2),
    weights = if (s$weights) data$w, cluster = if (clustered) data$cluster, bwselect = s$selector,
    kernel = s$kernel, p = s$p, q = s$q, deriv = s$deriv, vce = s$vce, masspoints = s$masspoints
  ))
  tolerance <- if (s$q > 2) 1e-7 else 1e-8
  expect_close(rbind(chosen$h, chosen$b), theirs$bws, tolerance)
  # At the peer's own bandwidths, since a weak first stage magnifies their last digits.
  chosen[c("h", "b")] <- list(unname(theirs$bws[1, ]), unname(theirs$bws[2, ]))
  ours <- quietly(estimate_from_design(design, method, chosen, 0.95, NULL))
  expect_close(four_numbers(ours), theirs$Estimate, tolerance, scale = theirs$se[1])
  testthat::expect_equal(unname(ours$counts["window", ]), theirs$N_h)
}

test_that("estimates, errors and bandwidths equal rdrobust's", {
  skip_if_not_installed("rdrobust", "4.0.0")
  for (data in peer_data()) {
    for (i in seq_len(as.integer(Sys.getenv("RDSCOPE_PEER_SETTINGS", "20")))) {
      compare_with_peer(data, draw_settings(data))
    }
  }
})

test_that("bin counts and means equal rdplot's", {
  skip_if_not_installed("rdrobust", "4.0.0")
  for (data in peer_data()) {
    for (rule in bin_rules) {
      utils::capture.output(theirs <- suppressWarnings(
        rdrobust::rdplot(data$y, data$x, binselect = rule, hide = TRUE)
      ))
      ours <- quietly(rd_plot(y ~ x, data, bins = rule))
      expect_equal(unname(attr(ours, "n_bins")), theirs$J)
      if (startsWith(rule, "es")) expect_close(ours$data$mean, theirs$vars_bins$rdplot_mean_y)
    }
  }
})
