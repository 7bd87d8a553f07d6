#include "hetero/model.h"

/* Returns the number of rows, or of clusters, that the sources stand for. */
static size_t find_sources(rds_work *work, const rds_hetero_terms *terms, const int *cluster,
                           rds_hetero_model *model)
{
    const rds_hetero_layout *layout = &model->layout;
    const rds_hetero_sources units = rds_hetero_sources_new(
        work, layout->plan.n, terms->size, terms->values, layout->n_blocks, layout->block, cluster);
    if (cluster) {
        model->clusters = RDS_ZEROS(work, int, 2 * layout->n_cells);
        rds_hetero_count_sources(work, layout, &units, model->clusters);
    }
    model->sources = rds_hetero_sources_condense(work, &units, layout->n_blocks);
    return units.n;
}

rds_status rds_hetero_model_build(rds_work *work, const rds_hetero_data *data,
                                  const rds_hetero_plan *plan, const rds_hetero_options *options,
                                  rds_hetero_model *model)
{
    const int fuzzy = data->sample->d != NULL;
    *model = (rds_hetero_model){.n_effects = fuzzy ? 2 : 1};
    const rds_hetero_layout *layout = &model->layout;
    rds_hetero_terms terms;
    RDS_TRY(rds_hetero_lay_out(work, plan, &model->layout));
    RDS_TRY(rds_hetero_terms_form(work, data, &terms));
    model->dropped = terms.dropped;
    const size_t units = find_sources(work, &terms, data->sample->cluster, model);
    const rds_hetero_sums sums = rds_hetero_add_up(work, layout, &terms, &model->sources);
    RDS_TRY(rds_hetero_moments(work, layout, &sums, &terms.outcome, &terms.treatment,
                               fuzzy ? 0 : terms.pooled, model->effects));
    if (fuzzy)
        RDS_TRY(rds_hetero_moments(work, layout, &sums, &terms.treatment, &terms.assignment,
                                   terms.pooled, model->effects + 1));
    for (size_t e = 0; e < model->n_effects; e++) {
        rds_hetero_test *tests = model->tests + e * RDS_HETERO_TESTS;
        for (int null = 0; null < RDS_HETERO_NULLS; null++)
            tests[null] = rds_hetero_test_new(work, layout, model->effects + e,
                                              (rds_hetero_null)null, options, units);
        tests[RDS_HETERO_NULLS] = rds_hetero_band_new(work, layout, model->effects + e);
    }
    return RDS_OK;
}
