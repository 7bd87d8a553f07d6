/* Rows sorted once by every feature, and kept sorted as nodes are split. */
#ifndef RDS_TREE_INDEX_H
#define RDS_TREE_INDEX_H

#include "core/work.h"
#include "tree/feature.h"

/* features + 1 lists of the same rows. List f is in ascending order of feature f, ties in row
 * order and missing values last; list `features` is in row order. A node is one range of
 * positions, the same in every list. */
typedef struct {
    size_t features;
    size_t capacity;
    size_t count;  /* rows in each list, at most capacity */
    uint32_t *row; /* [(features + 1) * capacity + 1] */
    /* For each feature, the set of rows that share their value with another; NULL if not known.
     * It is far smaller than the values, so it spares most reads of them from slow memory. */
    uint8_t *const *tied;
} rds_index;

typedef struct {
    size_t begin, end;
} rds_range;

static inline uint32_t *rds_index_list(const rds_index *index, size_t feature)
{
    return index->row + feature * index->capacity;
}

/* The rows in row order. */
static inline uint32_t *rds_index_rows(const rds_index *index)
{
    return rds_index_list(index, index->features);
}

/* An empty index. */
rds_index rds_index_new(rds_work *work, size_t features, size_t capacity);

/* An index of the rows first..first + count - 1, sorted by each feature. */
rds_index rds_index_sort(rds_work *work, const rds_features *features, size_t first, size_t count);

/* Copies into `to` the rows of `from` with keep[row] == 1 (else 0), without sorting again.
 * to->capacity must hold them; to->features is from->features, or 0 for row order alone. */
void rds_index_select(const rds_index *from, const uint8_t *keep, rds_index *to);

/* Sets left[row] to 1 or 0 for the node's rows; returns how many go left. */
size_t rds_index_route(const rds_index *index, rds_range node, const rds_features *features,
                       const rds_rule *rule, uint8_t *left);

/* Stable partition of the node in lists first_list..features: rows with left[row] == 1 come first.
 * first_list is 0, or index->features to move only the list in row order (enough when neither
 * child will be scanned). spare[node.end - node.begin]. */
void rds_index_partition(rds_index *index, rds_range node, size_t first_list, const uint8_t *left,
                         uint32_t *spare);

/* Numbers each row by its position in the list in row order, so that a node's rows are neighbours
 * in memory once the caller has moved their data to match. number[largest row + 1] is work space.
 */
void rds_index_renumber(rds_index *index, uint32_t *number);

#endif
