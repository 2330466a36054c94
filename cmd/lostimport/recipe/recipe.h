/* Recipes: files that hold the options of a dataset. lostimport(8) has their syntax. */
#ifndef LOSTIMPORT_RECIPE_H
#define LOSTIMPORT_RECIPE_H

#include "cmd/lostimport/load/dataset.h"

/* Where the recipe of a data file is looked for. NULL when memory has run out. */
const char *recipe_path(struct arena *arena, const char *data_path);
/*
 * Fills `job->inputs` with each data file and its options: those of the command line, and its
 * recipe's where that gives none. A file whose recipe has an error is left out.
 */
void recipe_list_inputs(struct job *job);

#endif
