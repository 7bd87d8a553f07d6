/* Weakest-link pruning (Breiman, Friedman, Olshen and Stone 1984). */
#ifndef RDS_TREE_PRUNE_H
#define RDS_TREE_PRUNE_H

#include "tree/tree.h"

/* Sets every split's alpha: the tree at penalty gamma keeps the splits with alpha > gamma. */
void rds_prune(rds_work *work, rds_tree *tree);

#endif
