destination: site
template:
  bootstrap: 5

reference:
  - title: What is the effect at the cutoff?
    contents: [rd_estimate, rdscope-subgroups, rd_bandwidth, rd_plot]
  - title: Does it vary, and for whom?
    contents: [contains("rd_hetero_test"), contains("rd_tree"), rd_prune, rd_marginal, contains("rd_forest")]
  - title: Does it carry beyond compliers and beyond the cutoff?
    contents: [rd_external_test, rd_extrapolate]
  - title: Do the data contradict the design?
    contents: [rd_diagnose, rd_validity_test, iv_validity_test]
  - title: With many cutoffs, what would another policy do?
    contents: [contains("rd_multicutoff"), rd_policy]
  - title: Input, results and reports
    contents: [rdscope-input, rdscope-results, rd_report]
  - title: Data to try it on
    contents: [rd_simulate, has_keyword("datasets")]

articles:
  - title: Guides
    navbar: ~
    contents:
      - rdscope
      - heterogeneity
      - beyond-compliers
      - many-cutoffs
      - coming-from-rdrobust
      - large-data
