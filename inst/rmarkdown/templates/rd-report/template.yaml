name: Regression discontinuity report
description: >
  The picture, the estimate and the checks of a regression discontinuity design, with heterogeneity
  and external validity where the design allows them.
create_dir: false
