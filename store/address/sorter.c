/*
 * A merge sort. Sorted runs go to one nameless file, which is then mapped: merging them needs no
 * buffers, and a crash leaves nothing behind.
 */
#include "sorter.h"

#include "db/db.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* An item is its key, the length of its value, and the value. */
enum { LENGTH_SIZE = 4, HEAD_SIZE = KEY_SIZE + LENGTH_SIZE };

struct slot {
    uint64_t prefix; /* of the key: decides most comparisons without touching the item */
    size_t offset;
};

struct run {
    size_t start, next, end;
};

struct sorter {
    struct arena arena;
    const char *directory;
    size_t memory;
    struct buf items, slots;
    FILE *file;
    const char *map;
    size_t size;
    struct run *runs;
    size_t run_count;
    size_t live; /* runs[0..live) are a heap, ordered by their next keys */
};

struct sorter *sorter_new(const char *directory, size_t memory)
{
    struct sorter *sorter = calloc(1, sizeof(*sorter));
    if (!sorter)
        return NULL;
    sorter->memory = memory;
    sorter->directory = arena_strdup(&sorter->arena, directory);
    if (sorter->directory)
        return sorter;
    sorter_free(sorter);
    return NULL;
}

void sorter_free(struct sorter *sorter)
{
    if (!sorter)
        return;
    if (sorter->map)
        munmap((void *)sorter->map, sorter->size);
    if (sorter->file)
        (void)fclose(sorter->file);
    buf_free(&sorter->items);
    buf_free(&sorter->slots);
    arena_free(&sorter->arena);
    free(sorter);
}

static bool file_error(const struct sorter *sorter, struct error *error)
{
    return error_set(error, "cannot sort addresses in %s: %s", sorter->directory, strerror(errno));
}

static bool open_file(struct sorter *sorter)
{
    int fd = open(sorter->directory, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    if (fd < 0) {
        char *name = arena_printf(&sorter->arena, "%s/sort.XXXXXX", sorter->directory);
        fd = name ? mkostemp(name, O_CLOEXEC) : -1;
        if (fd < 0)
            return false;
        unlink(name);
    }
    sorter->file = fdopen(fd, "w+");
    if (!sorter->file)
        close(fd);
    return sorter->file != NULL;
}

static size_t item_size(const char *item)
{
    return HEAD_SIZE + db_decode(item + KEY_SIZE, LENGTH_SIZE);
}

static int compare_slots(const void *left, const void *right, void *items)
{
    const struct slot *a = left, *b = right;
    if (a->prefix != b->prefix)
        return a->prefix < b->prefix ? -1 : 1;
    int order = memcmp((char *)items + a->offset, (char *)items + b->offset, KEY_SIZE);
    return order != 0 ? order : (a->offset > b->offset) - (a->offset < b->offset);
}

static bool spill(struct sorter *sorter, struct error *error)
{
    struct slot *slots = (void *)sorter->slots.data;
    size_t count = sorter->slots.len / sizeof(*slots);
    if (count == 0)
        return true;
    if (!sorter->file && !open_file(sorter))
        return file_error(sorter, error);
    struct run *run = ARENA_PUSH(&sorter->arena, sorter->runs, sorter->run_count);
    if (!run)
        return error_set(error, "out of memory");
    *run = (struct run){.start = sorter->size, .end = sorter->size + sorter->items.len};
    sorter->size = run->end;
    qsort_r(slots, count, sizeof(*slots), compare_slots, sorter->items.data);
    for (size_t i = 0; i < count; i++) {
        const char *item = sorter->items.data + slots[i].offset;
        if (fwrite(item, item_size(item), 1, sorter->file) != 1)
            return file_error(sorter, error);
    }
    buf_clear(&sorter->items);
    buf_clear(&sorter->slots);
    return true;
}

bool sorter_add(struct sorter *sorter, const uint8_t key[KEY_SIZE], struct str value,
                struct error *error)
{
    if (sorter->items.len + HEAD_SIZE + value.len >= sorter->memory && !spill(sorter, error))
        return false;
    struct slot slot = {db_decode(key, sizeof(slot.prefix)), sorter->items.len};
    uint8_t length[LENGTH_SIZE];
    db_encode(length, value.len, LENGTH_SIZE);
    buf_add(&sorter->slots, &slot, sizeof(slot));
    buf_add(&sorter->items, key, KEY_SIZE);
    buf_add(&sorter->items, length, LENGTH_SIZE);
    buf_add_str(&sorter->items, value);
    return (!sorter->items.failed && !sorter->slots.failed && value.len <= UINT32_MAX) ||
           error_set(error, "out of memory");
}

bool sorter_finish(struct sorter *sorter, struct error *error)
{
    bool ok = spill(sorter, error);
    buf_free(&sorter->items);
    buf_free(&sorter->slots);
    if (!ok || !sorter->file)
        return ok;
    void *map = fflush(sorter->file) == 0
                    ? mmap(NULL, sorter->size, PROT_READ, MAP_SHARED, fileno(sorter->file), 0)
                    : MAP_FAILED;
    if (map == MAP_FAILED)
        return file_error(sorter, error);
    sorter->map = map;
    return true;
}

static bool comes_first(const struct sorter *sorter, size_t a, size_t b)
{
    size_t first = sorter->runs[a].next, second = sorter->runs[b].next;
    int order = memcmp(sorter->map + first, sorter->map + second, KEY_SIZE);
    return order < 0 || (order == 0 && first < second);
}

static void swap_runs(struct sorter *sorter, size_t a, size_t b)
{
    struct run run = sorter->runs[a];
    sorter->runs[a] = sorter->runs[b];
    sorter->runs[b] = run;
}

static void sift_down(struct sorter *sorter, size_t parent)
{
    for (size_t child; (child = 2 * parent + 1) < sorter->live; parent = child) {
        child += child + 1 < sorter->live && comes_first(sorter, child + 1, child);
        if (!comes_first(sorter, child, parent))
            break;
        swap_runs(sorter, parent, child);
    }
}

void sorter_rewind(struct sorter *sorter)
{
    sorter->live = sorter->map ? sorter->run_count : 0;
    for (size_t i = sorter->live; i-- > 0;) {
        sorter->runs[i].next = sorter->runs[i].start;
        sift_down(sorter, i);
    }
}

bool sorter_next(struct sorter *sorter, struct sorted *item)
{
    if (sorter->live == 0)
        return false;
    struct run *run = &sorter->runs[0];
    const char *at = sorter->map + run->next;
    *item = (struct sorted){(const uint8_t *)at, {at + HEAD_SIZE, item_size(at) - HEAD_SIZE}};
    run->next += HEAD_SIZE + item->value.len;
    if (run->next == run->end)
        swap_runs(sorter, 0, --sorter->live);
    sift_down(sorter, 0);
    return true;
}
