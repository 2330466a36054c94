/* Turns the store's changes into an ordered list of change sets, and keeps that on disk. */
#include "change_sets.h"

#include "base/ascii.h"
#include "change_summary.h"

#include <lostd/file.h>

#include <inttypes.h>
#include <lostd/store_journal.h>
#include <pthread.h>
#include <stdlib.h>

#define CIVIC_NAMESPACE "urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr"
/* The draft suggests 3 to 12 months after a set has taken effect. */
#define KEPT_MS (INT64_C(366) * 86400 * 1000)

enum {
    NEW_SETS_MAX = 1000, /* of one update; beyond that they name larger places */
    SETS_MAX = 20000,
    SLOW_UPDATE_MS = 1000, /* one that takes longer is followed by a pause, */
    PAUSE_FACTOR = 10,     /* so many times as long */
};

/* IANA's numbers for change_elements (RFC 4776, RFC 5139). The country has none. */
static const char *const ca_types[CHANGE_LEVELS] = {NULL, "1", "2", "3", "34"};

struct change_sets {
    pthread_mutex_t lock;
    char *directory;
    /* {"generation": of the store, "sets": [{"id", "time", "values"}]}, or NULL until it is read */
    json_t *file;
    int64_t paused_until; /* steady */
};

struct change_sets *change_sets_new(const char *directory)
{
    struct change_sets *sets = malloc(sizeof(*sets));
    if (sets)
        *sets = (struct change_sets){PTHREAD_MUTEX_INITIALIZER, strdup(directory)};
    if (sets && sets->directory)
        return sets;
    free(sets);
    return NULL;
}

void change_sets_free(struct change_sets *sets)
{
    if (!sets)
        return;
    json_decref(sets->file);
    free(sets->directory);
    free(sets);
}

static json_t *list_of(const struct change_sets *sets)
{
    return json_object_get(sets->file, "sets");
}

static int64_t integer_of(const json_t *object, const char *name)
{
    return json_integer_value(json_object_get(object, name));
}

static int compare_changes(const void *left, const void *right)
{
    const struct change *a = left, *b = right;
    int order = (a->time > b->time) - (a->time < b->time);
    for (size_t i = 0; order == 0 && i < CHANGE_LEVELS; i++)
        order = strcmp(a->values[i], b->values[i]);
    return order;
}

/* Sorts, and drops repeats. A larger place is always safe: the client only checks more. */
static size_t condense(struct change *changes, size_t count)
{
    for (size_t levels = CHANGE_LEVELS; count > 0; levels--) {
        qsort(changes, count, sizeof(*changes), compare_changes);
        size_t kept = 1;
        for (size_t i = 1; i < count; i++) {
            if (compare_changes(&changes[kept - 1], &changes[i]) != 0)
                changes[kept++] = changes[i];
        }
        count = kept;
        if (count <= NEW_SETS_MAX || levels == 0)
            break;
        for (size_t i = 0; i < count; i++)
            changes[i].values[levels - 1] = "";
    }
    return count;
}

/*
 * An id is the digest of the store that the change led to, the time for which it is planned, and
 * the place. So replicas give the same ids, and can describe a set that only another has made.
 */
enum { DIGEST_DIGITS = 16 };

static json_t *make_id(const struct change *change, uint64_t digest)
{
    struct buf id = {0};
    buf_printf(&id, "%016" PRIx64 "-%" PRIx64, digest, (uint64_t)change->time);
    for (size_t i = 0; i < CHANGE_LEVELS; i++) {
        buf_putc(&id, '-');
        buf_add_hex(&id, change->values[i], strlen(change->values[i]));
    }
    json_t *text = id.failed ? NULL : json_string(id.data);
    buf_free(&id);
    return text;
}

static bool read_id(struct arena *arena, const char *id, struct change *change)
{
    char *at;
    if (strspn(id, "0123456789abcdef") != DIGEST_DIGITS || id[DIGEST_DIGITS] != '-')
        return false;
    change->time = strtoll(id + DIGEST_DIGITS + 1, &at, 16);
    for (size_t i = 0; i < CHANGE_LEVELS; i++) {
        char *value = *at == '-' ? arena_alloc(arena, strlen(at++)) : NULL;
        if (!(change->values[i] = value))
            return false;
        for (; ascii_hex(at[0]) >= 0 && ascii_hex(at[1]) >= 0; at += 2)
            *value++ = (char)(16 * ascii_hex(at[0]) + ascii_hex(at[1]));
    }
    return !*at && change->time >= 0 && change->time < INT64_C(1) << 47;
}

static json_t *make_set(const struct change *change, int64_t now, uint64_t generation,
                        uint64_t digest)
{
    json_t *values = json_array();
    for (size_t i = 0; values && i < CHANGE_LEVELS; i++)
        (void)json_array_append_new(values, ecrf_json_text(str_from(change->values[i])));
    /* A generation is the time of its commit, so that is when an unplanned change was made. */
    int64_t made = generation > 0 && generation < (uint64_t)now ? (int64_t)generation : now;
    return json_pack("{sosIso}", "id", make_id(change, digest), "time",
                     (json_int_t)(change->time ? change->time : made), "values", values);
}

/*
 * The old sets that are still wanted. If there are too many, the oldest that have taken effect give
 * way to one that names no place, which tells a client that has missed them to check everything.
 */
static json_t *keep_old(const json_t *old, size_t room, int64_t now)
{
    json_t *list = json_array(), *set, *last_dropped = NULL;
    size_t excess = json_array_size(old) > room ? json_array_size(old) - room : 0, index;
    bool ok = true;
    json_array_foreach(old, index, set)
    {
        int64_t time = integer_of(set, "time");
        if (excess > 0 && time <= now) {
            last_dropped = set;
            excess--;
        } else if (time > now - KEPT_MS) {
            ok &= json_array_append(list, set) == 0;
        }
    }
    if (last_dropped)
        ok &= json_array_insert_new(
                  list, 0,
                  json_pack("{sOsOs[]}", "id", json_object_get(last_dropped, "id"), "time",
                            json_object_get(last_dropped, "time"), "values")) == 0;
    if (ok)
        return list;
    json_decref(list);
    return NULL;
}

/* The sets first: after a crash between the two files, changes are told twice instead of never. */
static bool save(struct change_sets *sets, struct change *changes, size_t count, int64_t now,
                 uint64_t generation, uint64_t digest, struct error *error)
{
    count = condense(changes, count);
    json_t *list = keep_old(list_of(sets), count < SETS_MAX ? SETS_MAX - count : 0, now);
    json_t *file = json_pack("{sIso}", "generation", (json_int_t)generation, "sets", list);
    bool ok = file != NULL;
    for (size_t i = 0; ok && i < count; i++)
        ok = json_array_append_new(list, make_set(&changes[i], now, generation, digest)) == 0;
    ok = (ok || error_set(error, "out of memory")) && file_make_directory(sets->directory, error) &&
         ecrf_json_save(file_path("%s/sets.json", sets->directory).text, file, error);
    json_decref(ok ? sets->file : file);
    if (ok)
        sets->file = file;
    return ok;
}

static bool update(struct change_sets *sets, struct store_reader *reader, int64_t now,
                   struct error *error)
{
    if (!store_read_begin(reader, error))
        return false;
    uint64_t generation = store_generation(reader), digest = store_digest(reader);
    if (generation == (uint64_t)integer_of(sets->file, "generation"))
        return store_read_end(reader, error);

    struct file_path path = file_path("%s/summary", sets->directory);
    struct arena arena = {0};
    struct buf before = {0}, after = {0};
    struct change *changes = NULL;
    size_t count = 0;
    /* Without the sets, the summary would hide changes that nobody has heard of. */
    bool ok = (!sets->file || !file_exists(path.text) ||
               buf_read_file(&before, path.text, SIZE_MAX, error)) &&
              change_summary_compare(reader, now, buf_str(&before), &after, &arena, &changes,
                                     &count, error);
    ok = store_read_end(reader, ok ? error : &(struct error){0}) && ok &&
         save(sets, changes, count, now, generation, digest, error) &&
         file_replace(path.text, buf_str(&after), error);
    arena_free(&arena);
    buf_free(&before);
    buf_free(&after);
    return ok;
}

static void load(struct change_sets *sets)
{
    struct file_path path = file_path("%s/sets.json", sets->directory);
    struct error error;
    if (!sets->file && file_exists(path.text) && !(sets->file = ecrf_json_load(path.text, &error)))
        log_at(LOG_ERROR, "change sets start afresh: %s", error.message);
}

bool change_sets_update(struct change_sets *sets, struct store *store, int64_t now,
                        struct error *error)
{
    struct store_reader *reader = store_reader_new(store);
    if (!reader)
        return error_set(error, "out of memory");
    pthread_mutex_lock(&sets->lock);
    load(sets);
    int64_t started = clock_steady();
    bool ok = started < sets->paused_until || update(sets, reader, now, error);
    int64_t took = clock_steady() - started;
    if (ok && took > SLOW_UPDATE_MS)
        sets->paused_until = started + took * PAUSE_FACTOR;
    pthread_mutex_unlock(&sets->lock);
    store_reader_free(reader);
    return ok;
}

/* The number of sets if there is none with that id. A store that comes back to an earlier state
 * repeats one. */
static size_t place_of(const json_t *list, const char *id)
{
    for (size_t place = json_array_size(list); id && place-- > 0;) {
        const char *other = ecrf_json_member(json_array_get(list, place), "id");
        if (other && strcmp(other, id) == 0)
            return place;
    }
    return json_array_size(list);
}

json_t *change_sets_poll(struct change_sets *sets, const char *after, enum change_dialect dialect)
{
    pthread_mutex_lock(&sets->lock);
    const json_t *list = list_of(sets);
    size_t count = json_array_size(list), place = place_of(list, after);
    json_t *ids = json_array();
    for (size_t i = place < count ? place + 1 : 0; ids && i < count; i++) {
        const char *id = ecrf_json_member(json_array_get(list, i), "id");
        if (json_array_append_new(ids, ecrf_json_text(str_from(id))) != 0) {
            json_decref(ids);
            ids = NULL;
        }
    }
    pthread_mutex_unlock(&sets->lock);
    return dialect == CHANGE_SUITE ? json_pack("{so}", "PlannedChangeIdList", ids) : ids;
}

static json_t *describe(const json_t *set, const char *id, enum change_dialect dialect)
{
    json_t *place = json_array();
    for (size_t i = 0; i < CHANGE_LEVELS; i++) {
        const char *value = json_string_value(json_array_get(json_object_get(set, "values"), i));
        const char *type =
            dialect == CHANGE_SUITE ? ca_types[i] : civic_element_name(change_elements[i]);
        if (value && *value && type)
            (void)json_array_append_new(place, json_pack("{ssssss}", "namespace", CIVIC_NAMESPACE,
                                                         "caType", type, "value", value));
    }
    /* The suite's description spells the id both ways. */
    json_t *body = json_pack("{ssss*soso}", "changeSetId", id, "changeSetID",
                             dialect == CHANGE_SUITE ? id : NULL, "changeSetEffective",
                             ecrf_json_time(integer_of(set, "time")), "partialLocationList", place);
    return dialect == CHANGE_SUITE ? json_pack("{so}", "ChangeSet", body) : body;
}

json_t *change_sets_get(struct change_sets *sets, const char *id, enum change_dialect dialect)
{
    struct arena arena = {0};
    struct change change;
    pthread_mutex_lock(&sets->lock);
    json_t *set = json_incref(json_array_get(list_of(sets), place_of(list_of(sets), id)));
    if (!set && read_id(&arena, id, &change))
        set = make_set(&change, clock_wall(), (uint64_t)integer_of(sets->file, "generation"), 0);
    json_t *body = set ? describe(set, id, dialect) : NULL;
    json_decref(set);
    pthread_mutex_unlock(&sets->lock);
    arena_free(&arena);
    return body;
}
