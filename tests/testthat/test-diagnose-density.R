test_that("the statistic equals rddensity's at given bandwidths", {
  skip_if_not_installed("rddensity")
  set.seed(1)
  cases <- list(
    list(senate$margin, c(19.8, 27.1)), list(round(senate$margin, 1), c(20.05, 20.05)),
    list(runoff$x[runoff$w_left == 1], c(0.1, 0.15)), list(stats::rlnorm(3000) - 1, c(0.5, 0.9))
  )
  for (case in cases) {
    for (kernel in c("triangular", "epanechnikov", "uniform")) {
      peer <- rddensity::rddensity(case[[1]], h = case[[2]], kernel = kernel, bino = FALSE)
      ours <- density_check(case[[1]], case[[2]], kernel = kernel)
      expect_close(ours$statistic, peer$test$t_jk, 1e-6)
      expect_close(ours$table[c("estimate", "std.error")], list(peer$hat, peer$sd_jk), 1e-6)
    }
  }
})

test_that("the statistic equals rddensity's on real scores with ties", {
  skip_if_not_installed("rddensity")
  cases <- list(list(real_data("spp_fuzzy.csv")$X1, 8), list(real_data("probation.csv")$X, 0.7))
  for (case in cases) {
    peer <- rddensity::rddensity(case[[1]], h = case[[2]], bino = FALSE)
    expect_close(density_check(case[[1]], case[[2]])$statistic, peer$test$t_jk, 1e-6)
  }
})

test_that("weights, clusters and ties follow the definition", {
  set.seed(2)
  x <- round(stats::rnorm(400), 2)
  columns <- list(w = stats::runif(400, 0.5, 3), g = sample.int(60, 400, replace = TRUE))
  ours <- density_check(x, c(1.2, 1.5), weights = ~w, cluster = ~g, columns = columns)
  expect_close(
    ours$table[3, c("estimate", "std.error")],
    reference_density(x, c(1.2, 1.5), weights = columns$w, cluster = columns$g)
  )
  mirrored <- density_check(
    -x, c(1.5, 1.2),
    weights = ~w, cluster = ~g, columns = columns, rule = "<="
  )
  expect_close(mirrored$table[c(2, 1, 3), -1], ours$table[-1])
  expect_close(rev(mirrored$curves$fitted), ours$curves$fitted)
  expect_close(rev(mirrored$bins$density), ours$bins$density)
})

test_that("the bandwidths minimise the estimated squared error, in any unit", {
  set.seed(3)
  x <- sort(stats::rnorm(4000, -0.3))
  spread <- min(stats::sd(x), stats::IQR(x) / 1.349)
  piece <- function(side, order, power, g) {
    g <- min(g, max(side * x))
    rows <- which(side * x > 0 & abs(x) < g)
    powers <- outer(x[rows], 0:order, "^") * sqrt(1 - abs(x[rows]) / g)
    l <- solve(crossprod(powers), t(powers))[power + 1, ] * sqrt(1 - abs(x[rows]) / g)
    c(
      value = sum(l * rows) / 3999, leading = sum(l * x[rows]^3) / g^2,
      variance = g * sum(cumsum(l)^2) / 3999^2
    )
  }
  slope <- sapply(c(-1, 1), piece, 2, 1, 4.21 * spread * 4000^(-1 / 5))
  cubic <- sapply(c(-1, 1), piece, 4, 3, 5.49 * spread * 4000^(-1 / 9))
  bias <- slope["leading", ] * cubic["value", ]
  both <- (sum(slope["variance", ]) / (4 * c(diff(bias), sum(bias))^2))^0.2
  each <- (slope["variance", ] / (4 * bias^2))^0.2
  chosen <- density_check(x)$bandwidth
  expect_close(chosen, c(stats::median(c(each[1], both)), stats::median(c(each[2], both))))
  expect_close(density_check(1e6 * x + 5e7, cutoff = 5e7)$bandwidth, 1e6 * chosen)
  expect_close(density_check(-x, rule = "<=")$bandwidth, rev(chosen))
})

test_that("on a coarse score the counts are tested", {
  counts <- c(300, 380, 410, 520, 430, 390)
  x <- rep(-3:2, counts)
  # With three points a side, the step is the fifth difference over 6.
  contrast <- c(-1, 5, -10, 10, -5, 1) / 6
  check <- density_check(x)
  expect_equal(check$test, "counts")
  expect_close(check$table$estimate[3], sum(contrast * counts) / sum(counts))
  expect_close(check$statistic, sum(contrast * counts) / sqrt(sum(contrast^2 * counts)))
  expect_match(check$reading, "too coarse.*jumps at the cutoff")
  expect_close(density_check(-x, rule = "<=")$statistic, check$statistic)
  expect_close(density_check(x / 10 + 7, cutoff = 7)$statistic, check$statistic)

  columns <- list(w = rep_len(1:3, length(x)), g = seq_along(x) %/% 4)
  terms <- rowsum(rep(contrast, counts) * columns$w, columns$g)
  expect_close(
    density_check(x, weights = ~w, cluster = ~g, columns = columns)$statistic,
    sum(terms) / sqrt(sum(terms^2) * length(terms) / (length(terms) - 1))
  )
})

test_that("counts on a smooth curve show no step, and uneven ones are pointed out", {
  grid <- -12:11
  smooth <- density_check(rep(grid, 2000 + 30 * grid - 3 * grid^2))
  expect_lt(abs(smooth$statistic), 1e-8)
  expect_no_match(smooth$reading, "uneven")
  expect_match(density_check(rep(grid, 2000 + 400 * (grid %% 3)), 9)$reading, "uneven")
  expect_equal(cell_widths(c(-2, -1, 1, 2), 2), rep(1, 4))
  expect_equal(cell_widths(c(-3, -1, 1.5, 4.5), 2), c(2, 2.25, 2.75, 3))
})

test_that("a heap at the cutoff is a finding, and too few rows are a reason not to run", {
  set.seed(4)
  x <- stats::rnorm(2000)
  heaped <- density_check(c(x, numeric(40)))
  expect_equal(heaped$status, "finding")
  expect_match(heaped$reading, "40 rows share the first assigned score")
  expect_match(density_check(c(x[x > 0], -1:-5 / 10))$reading, "needs 10 rows")
})
