# Builds the simulated admission system. Run from the package root, with rdscope installed.

set.seed(1)
# A sixth of the students of the full design, with the noise lowered to keep its precision.
simulated <- rdscope::rd_simulate("multicutoff_s", 40000, noise = 0.25)
schedule <- attr(simulated, "schedule")

# Scores have four decimals, and cutoffs lie half-way between two of them. A score that rounding
# would carry across a cutoff is left out, so that every student is at the school that was drawn.
schools <- data.frame(
  town = schedule$town, cutoff = (floor(1e4 * schedule$cutoff) + 0.5) / 1e4,
  dose_below = round(schedule$dose_below, 3), dose_above = round(schedule$dose_above, 3)
)
score <- round(simulated$score, 4)
passed <- function(score, cutoff) {
  findInterval(100 * simulated$town + score, 100 * schedule$town + cutoff)
}
kept <- passed(score, schools$cutoff) == passed(simulated$score, schedule$cutoff)
students <- data.frame(town = simulated$town, score, exam = round(simulated$y, 2))[kept, ]
students <- students[order(students$town, students$score), ]
row.names(students) <- NULL

save(students, file = "data/students.rda", compress = "xz", version = 2)
save(schools, file = "data/schools.rda", compress = "xz", version = 2)
