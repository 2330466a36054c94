/*
 * A recipe: it is either refused or taken, and cannot give what only the command line may. An input
 * that starts with a form feed has instead the rows of a table to join, whose cells --suggest also
 * makes its guess from.
 */
#include "cmd/lostimport/recipe/recipe.h"
#include "cmd/lostimport/load/join.h"
#include "cmd/lostimport/recipe/guess.h"
#include "fuzz_file.h"

enum { OWN_COLUMNS = 2, TABLE_COLUMNS = 3 };

static void take_joined(void *context, const struct row *row)
{
    struct arena *arena = context;
    struct profile profile = {row->values[OWN_COLUMNS + 1]};
    require(strcmp(row->values[1], "own") == 0, "a joined row keeps its cells", NULL);
    profile_add(&profile, arena, row->values[OWN_COLUMNS + TABLE_COLUMNS - 1]);
    require(guess_field(&profile, SHAPE_POINT).field <= FIELDS, "a guess is a field", NULL);
    pair_map_free(&profile.seen);
}

static void join_table(struct job *job, struct str rows)
{
    struct options options = {.join_on = rows.len % 2 ? "id" : NULL};
    static const char *const columns[OWN_COLUMNS] = {"id", "name"};
    static const char *const keys[] = {"7", "A", ""};
    options.join = fuzz_file(&job->arena, "table.csv",
                             str_from(arena_printf(&job->arena, "id,ServiceURN,ServiceURI\n%.*s",
                                                   (int)rows.len, rows.data)));
    struct join *join = join_new(&options, &job->problems);
    struct layer layer = {NULL, columns, OWN_COLUMNS, .chosen = true};
    const struct layer *joined = join ? join_layer(join, &job->arena, &layer) : NULL;
    require(joined || job->problems.errors > 0, "a table is joined or refused", NULL);
    for (size_t i = 0; joined && i < ARRAY_LEN(keys); i++)
        join_row(join, &(struct row){(const char *[]){keys[i], "own"}}, take_joined, &job->arena);
    join_end(join, true);
}

static void read_recipe(struct job *job, struct options *options, struct str text)
{
    options->recipe = fuzz_file(&job->arena, "data.recipe", text);
    recipe_list_inputs(job);
    require(job->input_count == (job->problems.errors == 0), "it is refused or taken", NULL);
    require(job->input_count == 0 ||
                (!job->inputs[0].options.force && !job->inputs[0].options.output),
            "it holds only the options of a dataset", NULL);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char name[] = "data.csv";
    struct options options = {
        .arguments = (char *[]){name}, .argument_count = 1, .max_stranded = NO_LIMIT};
    struct job job = {&options, .max_stranded = NO_LIMIT};
    if (size > 0 && data[0] == '\f')
        join_table(&job, (struct str){(const char *)data + 1, size - 1});
    else
        read_recipe(&job, &options, (struct str){(const char *)data, size});
    arena_free(&job.arena);
    return 0;
}
