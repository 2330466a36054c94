/* Reducing civic boundaries to the fewest that match the same addresses. */
#include "coverage_civic.h"

#include <stdlib.h>

struct keyed {
    const char *key;
    struct civic_address boundary;
};

/* The comparable form of those elements of the boundary that are in `mask`. */
static void write_key(struct buf *out, const struct civic_address *boundary, uint64_t mask)
{
    buf_clear(out);
    for (size_t i = 0; i < boundary->count; i++) {
        const struct civic_field *field = &boundary->fields[i];
        if (!(mask & CIVIC_BIT(field->element)))
            continue;
        if (field->element == CIVIC_OTHER)
            buf_printf(out, "{%s}%s=%s\n", field->ns, field->name, field->key);
        else
            buf_printf(out, "%02d=%s\n", (int)field->element, field->key);
    }
}

static int compare_keys(const void *a, const void *b)
{
    return strcmp(((const struct keyed *)a)->key, ((const struct keyed *)b)->key);
}

static void add_mask(struct arena *arena, uint64_t **masks, size_t *count, uint64_t mask)
{
    for (size_t i = 0; i < *count; i++) {
        if ((*masks)[i] == mask)
            return;
    }
    uint64_t *slot = ARENA_PUSH(arena, *masks, *count);
    if (slot)
        *slot = mask;
}

bool coverage_civic_reduce(struct arena *arena, struct lost_boundary *all, bool keep_finer)
{
    struct civic_address *boundaries = all->civics;
    size_t *count = &all->civic_count, total = *count;
    struct keyed *sorted = arena_array(arena, total, sizeof(*sorted));
    uint64_t *masks = NULL;
    size_t mask_count = 0;
    struct buf key = {0};
    for (size_t i = 0; sorted && i < total; i++) {
        write_key(&key, &boundaries[i], UINT64_MAX);
        arena->failed |= key.failed;
        sorted[i] = (struct keyed){arena_str(arena, buf_str(&key)).data, boundaries[i]};
        add_mask(arena, &masks, &mask_count, boundaries[i].mask);
    }
    if (sorted && !arena->failed) {
        qsort(sorted, total, sizeof(*sorted), compare_keys);
        *count = 0;
        for (size_t i = 0; i < total; i++) {
            uint64_t own = sorted[i].boundary.mask;
            bool covered = i > 0 && compare_keys(&sorted[i - 1], &sorted[i]) == 0;
            for (size_t j = 0; !covered && !keep_finer && j < mask_count; j++) {
                if (masks[j] == own || (masks[j] & ~own))
                    continue;
                write_key(&key, &sorted[i].boundary, masks[j]);
                covered = !key.failed && bsearch(&(struct keyed){buf_str(&key).data}, sorted, total,
                                                 sizeof(*sorted), compare_keys);
            }
            if (!covered)
                boundaries[(*count)++] = sorted[i].boundary;
        }
    }
    buf_free(&key);
    return !arena->failed;
}
