example <- mc_example()
data <- transform(example$data, poor = seq_along(x) %% 3 == 0, w = 1 + x)
fit <- rd_multicutoff(
  y ~ x, data, cutoff = example$schedule, group = ~group, weights = ~w, bandwidth = 0.2
)
curve <- ~ dose + dose:score + I(dose^2)

# A policy must have the effect of the table of its units, with their doses worked out here.
expect_doses <- function(
  policy, dose_to, own = fit, dose_from = data$assigned, model = curve, ...
) {
  table <- data.frame(score = data$x, dose_from, dose_to, weight = data$w)
  effect <- function(policy, ...) rd_multicutoff_ate(own, policy = policy, model = model, ...)
  actual <- effect(policy, ...)
  expect_close(mc_four(actual), mc_four(effect(rd_policy(table = table))))
  expect_close(actual$policy$affected$share, weighted.mean(dose_to != dose_from, data$w))
}

assigned_by <- function(schedule) {
  unsplit(Map(function(x, own) {
    c(own$dose_below[1], own$dose_above)[findInterval(x, own$cutoff) + 1]
  }, split(data$x, data$group), split(schedule, schedule$group)), data$group)
}

test_that("a rule sees the score, the dose, the groups, the data and values in reach", {
  expect_doses(
    rd_policy(dose = ~ pmax(dose, 2), where = ~ score < 0.7 & group > 2),
    with(data, ifelse(x < 0.7 & group > 2, pmax(assigned, 2), assigned))
  )
  made <- local({
    rise <- 1.1
    rd_policy(dose = ~ dose * rise, where = ~ poor & x > 0.2)
  })
  new <- with(data, ifelse(poor & x > 0.2, assigned * 1.1, assigned))
  expect_doses(made, new)
  expect_match(
    printed(made), "Units where poor & x > 0.2 get the dose dose \\* rise .*rise = 1.1.*Depends"
  )
  lost <- fit
  lost$call$data <- quote(no_such_data)
  expect_doses(made, new, lost, data = data)
  expect_stop(rd_multicutoff_ate(lost, policy = made), "column", "as `data`")
  expect_stop(rd_multicutoff_ate(fit, data[12000:1, ], policy = made), "data", "same order")
  expect_match(
    printed(rd_policy(dose = 5, where = ~poor, fit = fit)),
    "33.\\d% of units \\(4,000 of 12,000 rows\\)"
  )
  unknown <- rd_multicutoff_ate(
    fit, policy = rd_policy(dose = 5, where = ~ ifelse(poor, NA, TRUE)), model = curve
  )
  expect_match(unknown$notes[["missing"]], "4,000 rows")
})

test_that("a new schedule moves the units between its cutoffs and the old ones", {
  lower <- transform(example$schedule, cutoff = cutoff - 0.05)
  expect_doses(rd_policy(schedule = lower), assigned_by(lower))
  expect_doses(rd_policy(schedule = lower[36:1, 1:2]), assigned_by(lower))
  expect_doses(rd_policy(schedule = ~ cutoff - 0.05), assigned_by(lower))
  expect_doses(
    rd_policy(schedule = lower[1:6, ]), assigned_by(rbind(lower[1:6, ], example$schedule[-(1:6), ]))
  )
  expect_doses(rd_policy(schedule = 1:3 / 4), assigned_by(transform(lower, cutoff = 1:3 / 4)))
  expect_doses(
    rd_policy(schedule = data.frame(cutoff = 0.5, dose_below = 1, dose_above = 2)),
    1 + (data$x >= 0.5)
  )
  expect_stop(rd_policy(schedule = 0.5, fit = fit), "policy", "number of cutoffs")
  expect_stop(
    rd_policy(schedule = transform(lower, group = group + 1), fit = fit), "policy", "group 13"
  )

  data$limit <- 0.3 + data$group / 30
  below <- rd_multicutoff(y ~ x, data, cutoff = ~limit, rule = "<", weights = ~w, bandwidth = 0.2)
  now <- as.double(data$x < data$limit)
  expect_doses(rd_policy(schedule = 0.6), as.double(data$x < 0.6), below, now, ~score)
  expect_doses(
    rd_policy(dose = ~ score < cutoff + 0.1), as.double(data$x < data$limit + 0.1), below, now,
    ~score
  )
})

test_that("a density is integrated by the midpoint rule", {
  theta <- coef(rd_multicutoff_ate(fit, model = curve))[c("dose", "dose:score", "I(dose^2)")]
  effect <- function(...) {
    coef(rd_multicutoff_ate(fit, policy = rd_policy(density = list(...)), model = curve))[1]
  }
  expect_close(
    effect(score = c(0.2, 0.6), dose_from = c(0, 1), change = 1), sum(theta * c(1, 0.4, 2))
  )
  rising <- sum(theta * c(1, 2 / 3, 1))
  expect_close(effect(score = 0:1, dose_from = 0, dose_to = 1, weight = ~score), rising, 1e-5)
  expect_close(effect(score = 0:1, dose_from = 0, change = 1, weight = function(x) x), rising, 1e-5)
  expect_match(
    printed(rd_policy(density = list(score = c(7, 8.5), change = 0.5))),
    "evenly over the scores 7.0 to 8.5 have their dose changed by 0.5. Affected: 100%"
  )
  expect_match(
    printed(
      rd_policy(table = data.frame(score = 1:2, dose_from = 1:2, dose_to = 2, weight = c(1, 3)))
    ),
    "from dose 1 to 2 to dose 2. Affected: 25% of units \\(1 of 2 rows\\)"
  )
})

test_that("faulty policies stop", {
  expect_stop(rd_policy(), "policy", "exactly one")
  expect_stop(rd_policy(dose = 1, table = 1), "policy", "exactly one")
  expect_stop(rd_policy(table = 1, where = ~poor), "policy", "exactly one")
  expect_stop(rd_policy(dose = 1, where = score < 8), "formula", "tilde")
  expect_stop(rd_policy(table = data.frame(x = 1)), "policy", "`score`")
  expect_stop(rd_policy(table = data.frame(score = 1, dose_to = 1)), "column", "dose_from")
  expect_stop(
    rd_policy(table = data.frame(score = 1, dose_to = 1, change = 1)), "policy", "only one"
  )
  expect_stop(rd_policy(table = data.frame(score = 1, weight = -1)), "weights")
  expect_stop(rd_policy(table = c(1, NA)), "missing", "row 2")
  expect_stop(rd_policy(density = list(score = c(1, 0))), "policy", "ascending")
  expect_stop(rd_policy(dose = ~dose, fit = fit), "policy", "nobody")
  expect_stop(rd_policy(dose = ~ dose / (score > 0.5), fit = fit), "policy", "infinite")
  expect_stop(rd_policy(dose = ~ c(1, 2), fit = fit), "length")
  expect_stop(rd_policy(dose = 1, where = ~score, fit = fit), "policy", "condition")
  expect_stop(rd_policy(dose = ~ dose + porr, fit = fit), "column", "porr")
})

test_that("the bundled admission system recovers its true policy effect", {
  cuts <- rd_multicutoff(exam ~ score, students, cutoff = schools, group = ~town)
  effect <- expect_silent(
    rd_multicutoff_ate(cuts, policy = rd_policy(dose = ~ pmax(dose, 8), where = ~ score < 8))
  )
  points <- effect$policy_points
  truth <- mean(points$change * (2.2085 - 0.5171 * points$score + 0.0317 * points$score^2))
  expect_lt(abs(coef(effect) - truth), 2 * sqrt(vcov(effect)))
})
