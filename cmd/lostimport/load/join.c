/* The table is held in memory, and found by its key as written or as a number. */
#include "join.h"

#include "cmd/lostimport/formats/source.h"
#include "pair_map.h"
#include "table/cells.h"

#include <inttypes.h>

enum { UNUSED_SHOWN = 5 };

/* One row of the table. Rows with one key, one for each service, make a list. */
struct partner {
    const char **values, **faults;
    int64_t number;
    const char *key; /* as written */
    struct partner *next;
    bool used;
};

struct join {
    const struct options *options;
    struct problems *problems;
    struct arena arena, scratch;
    const char *own_key, *table_key; /* the columns' names; NULL until they are found */
    const char **columns;
    size_t width, key_column;
    const char *unit;
    struct partner **partners;
    size_t count;
    size_t tables;
    struct pair_map by_key, by_number;
    bool indexed, applied;

    size_t layer_width, layer_key; /* of the present layer; `layer_key` may be SIZE_MAX */
};

static size_t rate_table_header(void *context, const char *const *cells, size_t count)
{
    const struct join *join = context;
    const struct read_options *read = &join->options->read;
    size_t rating = 0;
    for (size_t i = 0; i < count; i++) {
        struct meaning meaning;
        rating +=
            field_named(cells[i], &meaning) ||
            settings_use_column(read->settings, read->setting_count, cells[i]) ||
            (join->table_key && field_names_equal(str_from(cells[i]), str_from(join->table_key)));
    }
    return count >= 2 ? rating : 0;
}

static const char **copy_texts(struct arena *arena, const char *const *texts, size_t count)
{
    const char **copy = texts ? arena_array(arena, count, sizeof(*copy)) : NULL;
    for (size_t i = 0; copy && i < count; i++)
        copy[i] = arena_strdup(arena, texts[i]);
    return copy;
}

static bool begin_table(void *context, const struct layer *layer)
{
    struct join *join = context;
    if (join->tables++ > 0)
        return problems_error(join->problems, "is a second table: a file for --join holds one");
    join->width = layer->column_count - !layer->tabular;
    join->columns = copy_texts(&join->arena, layer->columns, join->width);
    return true;
}

static void keep_row(void *context, const struct row *row)
{
    struct join *join = context;
    struct partner *partner = arena_alloc(&join->arena, sizeof(*partner));
    struct partner **slot = ARENA_PUSH(&join->arena, join->partners, join->count);
    if (!partner || !slot)
        return;
    *partner = (struct partner){copy_texts(&join->arena, row->values, join->width),
                                copy_texts(&join->arena, row->faults, join->width),
                                join->problems->subject.number};
    *slot = partner;
    join->unit = join->problems->subject.unit;
}

static void end_table(void *context)
{
    (void)context;
}

static void read_table(struct join *join)
{
    struct row_sink sink = {
        rate_table_header, begin_table, keep_row,
        end_table,         join,        .header_hint = "a key and fields such as ServiceURI"};
    struct read_options read = {.encoding = join->options->read.encoding};
    struct source source;
    if (source_open(&source, join->options->join, &read, join->problems)) {
        if (source.kind == SOURCE_LOST)
            problems_error(join->problems, "is XML, but --join takes a table");
        else
            source_read(&source, &read, &sink, join->problems);
    }
    source_close(&source);
}

struct join *join_new(const struct options *options, struct problems *problems)
{
    struct arena arena = {0};
    struct join *join = arena_alloc(&arena, sizeof(*join));
    if (!join) {
        problems_error(problems, "out of memory");
        return NULL;
    }
    *join = (struct join){options, problems, arena, .layer_key = SIZE_MAX};
    if (options->join_on) {
        size_t len = strcspn(options->join_on, "=");
        join->own_key = arena_str(&join->arena, str_trim((struct str){options->join_on, len})).data;
        join->table_key = options->join_on[len] ? options->join_on + len + 1 : join->own_key;
    }
    struct subject outer = problems->subject;
    size_t errors = problems->errors;
    problems->subject = (struct subject){.file = options->join};
    read_table(join);
    if (join->arena.failed)
        problems_error(problems, "out of memory");
    else if (join->count == 0 && problems->errors == errors)
        problems_error(problems, "has no rows to join");
    problems->subject = outer;
    if (problems->errors == errors)
        return join;
    join_end(join, false);
    return NULL;
}

/* Without regard to case and spaces. NULL if it is empty. */
static const char *comparable(struct arena *arena, const char *cell)
{
    const char *key = cell_clean(arena, cell);
    return key ? civic_normalise(arena, key) : NULL;
}

/* A spreadsheet turns the key 007 into 7, and a GIS file may hold it as 7.0. Else NULL. */
static const char *as_number(struct arena *arena, const char *key)
{
    const char *whole = cell_whole(arena, key, true);
    if (!whole || whole[strspn(whole, "0123456789")] != '\0')
        return NULL;
    return whole + strspn(whole, "0");
}

/* Two rows of one key must be for different services, or for different times. */
static bool are_rivals(struct join *join, const struct partner *a, const struct partner *b)
{
    for (size_t i = 0; i < join->width; i++) {
        struct meaning meaning;
        int field = field_named(join->columns[i], &meaning) ? meaning.field : FIELDS;
        bool tells_apart = field == FIELD_URN || field == FIELD_EFFECTIVE;
        const struct read_options *read = &join->options->read;
        for (size_t k = 0; k < read->setting_count; k++)
            tells_apart |= read->settings[k].meaning.field == FIELD_URN &&
                           settings_use_column(&read->settings[k], 1, join->columns[i]);
        if (tells_apart && !str_equal(str_from(comparable(&join->scratch, a->values[i])),
                                      str_from(comparable(&join->scratch, b->values[i]))))
            return false;
    }
    return true;
}

static bool are_copies(const struct join *join, const struct partner *a, const struct partner *b)
{
    for (size_t i = 0; i < join->width; i++)
        if (!str_equal(str_trim(str_from(a->values[i])), str_trim(str_from(b->values[i]))))
            return false;
    return true;
}

static void add_to_list(struct join *join, struct partner *first, struct partner *partner)
{
    partner->used = true; /* the first of a list speaks for all */
    for (struct partner *other = first; !are_copies(join, other, partner); other = other->next) {
        if (are_rivals(join, other, partner)) {
            problems_error(
                join->problems,
                "%s \"%s\" is also in %s %" PRId64 ": a key has one row for each service",
                join->columns[join->key_column], partner->key, join->unit, other->number);
            return;
        }
        if (!other->next) {
            other->next = partner;
            return;
        }
    }
}

static void index_partner(struct join *join, struct partner *partner)
{
    const char *key = comparable(&join->arena, partner->values[join->key_column]);
    partner->key = partner->values[join->key_column];
    if (!key) {
        partner->used = true;
        problems_warning(join->problems, "skipped: its key %s is empty",
                         join->columns[join->key_column]);
        return;
    }
    struct partner *first = pair_map_get(&join->by_key, key, "");
    if (first) {
        add_to_list(join, first, partner);
        return;
    }
    const char *number = as_number(&join->arena, key);
    bool taken = number && pair_map_get(&join->by_number, number, "");
    if (!pair_map_put(&join->by_key, key, "", partner) ||
        (number && !pair_map_put(&join->by_number, number, taken ? "twice" : "", partner)))
        problems_error(join->problems, "out of memory");
}

static bool index_table(struct join *join)
{
    struct problems *problems = join->problems;
    struct subject outer = problems->subject;
    size_t errors = problems->errors;
    join->indexed = true;
    join->key_column = field_find_column(join->columns, join->width, str_from(join->table_key));
    problems->subject = (struct subject){.file = join->options->join};
    if (join->key_column == join->width)
        problems_error(problems, "--join-on: there is no column %s, only %s", join->table_key,
                       columns_text(&join->scratch, join->columns, join->width));
    for (size_t i = 0; join->key_column < join->width && i < join->count; i++) {
        problems->subject.unit = join->unit;
        problems->subject.number = join->partners[i]->number;
        index_partner(join, join->partners[i]);
        arena_reset(&join->scratch);
    }
    problems->subject = outer;
    return problems->errors == errors;
}

static bool could_be_key(const struct join *join, const char *column)
{
    if (join->own_key)
        return field_names_equal(str_from(column), str_from(join->own_key));
    return *column && field_find_column(join->columns, join->width, str_from(column)) < join->width;
}

size_t join_rate_header(const struct join *join, const char *const *cells, size_t count)
{
    size_t rating = 0;
    for (size_t i = 0; join && count >= 2 && i < count; i++)
        rating += could_be_key(join, cells[i]);
    return rating;
}

static void tell_no_key(struct join *join, const struct layer *layer, size_t candidates)
{
    const char *own = columns_text(&join->scratch, layer->columns, layer->column_count);
    if (join->own_key)
        problems_error(join->problems, "--join-on: there is no column %s, only %s", join->own_key,
                       own);
    else
        problems_error(join->problems,
                       "has %s in common with %s: name the keys with --join-on COLUMN=COLUMN, "
                       "the first of %s, and the second of %s",
                       candidates ? "several columns" : "no column", join->options->join, own,
                       columns_text(&join->scratch, join->columns, join->width));
}

static bool find_key(struct join *join, const struct layer *layer)
{
    size_t candidates = 0;
    for (size_t i = layer->column_count; i-- > 0;) {
        if (could_be_key(join, layer->columns[i])) {
            join->layer_key = i;
            candidates++;
        }
    }
    if (candidates == 0 ? layer->chosen : candidates > 1 && !join->own_key) {
        tell_no_key(join, layer, candidates);
        return false;
    }
    if (candidates > 0 && !join->own_key)
        join->own_key = join->table_key =
            arena_strdup(&join->arena, layer->columns[join->layer_key]);
    return candidates == 0 || (join->indexed ? join->key_column < join->width : index_table(join));
}

const struct layer *join_layer(struct join *join, struct arena *arena, const struct layer *layer)
{
    join->layer_key = SIZE_MAX;
    if (!layer->chosen && (layer->shapes == SHAPE_POINT || layer->shapes == SHAPE_LINES))
        return layer;
    if (!find_key(join, layer))
        return NULL;
    if (join->layer_key == SIZE_MAX)
        return layer;
    join->applied = true;
    join->layer_width = layer->column_count;
    struct layer *joined = arena_alloc(arena, sizeof(*joined));
    const char **columns = arena_array(arena, layer->column_count + join->width, sizeof(*columns));
    if (!joined || !columns)
        return NULL;
    memcpy(columns, layer->columns, layer->column_count * sizeof(*columns));
    memcpy(columns + layer->column_count, join->columns, join->width * sizeof(*columns));
    /* A key that names a field would give it twice, perhaps spelt in two ways. */
    if (could_be_key(join, join->columns[join->key_column]))
        columns[layer->column_count + join->key_column] = "";
    *joined = *layer;
    joined->columns = columns;
    joined->column_count += join->width;
    return joined;
}

bool join_is_key(const struct join *join, size_t column)
{
    return column == join->layer_key || column == join->layer_width + join->key_column;
}

static struct partner *find_partner(struct join *join, const char *cell)
{
    const char *key = comparable(&join->scratch, cell);
    struct partner *partner = key ? pair_map_get(&join->by_key, key, "") : NULL;
    const char *number = key && !partner ? as_number(&join->scratch, key) : NULL;
    /* 7 could stand for either of 07 and 007. */
    if (number && !pair_map_get(&join->by_number, number, "twice"))
        partner = pair_map_get(&join->by_number, number, "");
    return partner;
}

void join_row(struct join *join, const struct row *row,
              void (*take)(void *context, const struct row *row), void *context)
{
    size_t own = join->layer_width, size = sizeof(const char *);
    struct partner *partner = find_partner(join, row->values[join->layer_key]);
    const char **values = arena_array(&join->scratch, own + join->width, size);
    if (!partner)
        problems_error(join->problems, "no row of %s has the %s \"%s\"", join->options->join,
                       join->columns[join->key_column], row->values[join->layer_key]);
    for (; partner; partner = partner->next) {
        const char **faults = arena_array(&join->scratch, own + join->width, size);
        if (!values || !faults)
            break;
        partner->used = true;
        memcpy(values, row->values, own * size);
        memcpy(values + own, partner->values, join->width * size);
        if (row->faults)
            memcpy(faults, row->faults, own * size);
        if (partner->faults)
            memcpy(faults + own, partner->faults, join->width * size);
        /* A wrong value may be in either file. */
        struct subject from = {join->options->join, .unit = join->unit, .number = partner->number};
        join->problems->subject.partner = &from;
        take(context, &(struct row){values, row->geometry, faults});
        join->problems->subject.partner = NULL;
    }
    if (join->scratch.failed)
        problems_error(join->problems, "out of memory");
    arena_reset(&join->scratch);
}

static void tell_unused(struct join *join)
{
    struct buf keys = {0};
    size_t unused = 0;
    for (size_t i = 0; i < join->count; i++)
        if (!join->partners[i]->used && ++unused <= UNUSED_SHOWN)
            buf_printf(&keys, "%s%s", unused > 1 ? ", " : "", join->partners[i]->key);
    if (unused > 0)
        problems_notice(join->problems, "no row here has %zu key%s of %s: %s%s", unused,
                        plural(unused), join->options->join, buf_str(&keys).data,
                        unused > UNUSED_SHOWN ? ", ..." : "");
    buf_free(&keys);
}

void join_end(struct join *join, bool complete)
{
    if (!join)
        return;
    if (complete && !join->applied)
        problems_error(join->problems, "no layer has a key of %s: name it with --join-on",
                       join->options->join);
    else if (complete)
        tell_unused(join);
    pair_map_free(&join->by_key);
    pair_map_free(&join->by_number);
    arena_free(&join->scratch);
    struct arena arena = join->arena;
    arena_free(&arena);
}
