/* Arenas: many small allocations, freed together. */
#include <lostd/base.h>

#include <stdalign.h>
#include <stdio.h>
#include <stdlib.h>

enum { ALIGNMENT = 8, FIRST_BLOCK = 8192, LARGEST_BLOCK = 1 << 20, FIRST_ITEMS = 4 };

/* Under AddressSanitizer a poisoned gap follows each allocation, so that overruns show. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
enum { GAP = 16 };
#else
#define ASAN_POISON_MEMORY_REGION(memory, size) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(memory, size) ((void)0)
enum { GAP = 0 };
#endif

struct arena_block {
    struct arena_block *previous;
    size_t size;
    alignas(max_align_t) char data[];
};

static void use_block(struct arena *arena, struct arena_block *block)
{
    ASAN_POISON_MEMORY_REGION(block->data, block->size);
    arena->block = block;
    arena->next = block->data;
    arena->left = block->size;
}

static bool add_block(struct arena *arena, size_t need)
{
    size_t size = arena->block ? 2 * arena->block->size : FIRST_BLOCK;
    if (size > LARGEST_BLOCK)
        size = LARGEST_BLOCK;
    if (size < need)
        size = need;
    struct arena_block *block = malloc(sizeof(*block) + size);
    if (!block)
        return false;
    block->previous = arena->block;
    block->size = size;
    use_block(arena, block);
    return true;
}

void *arena_raw(struct arena *arena, size_t size)
{
    size_t need = (size + GAP + ALIGNMENT) & ~(size_t)(ALIGNMENT - 1);
    if (size > SIZE_MAX / 4 || (need > arena->left && !add_block(arena, need))) {
        arena->failed = true;
        return NULL;
    }
    void *memory = arena->next;
    arena->next += need;
    arena->left -= need;
    ASAN_UNPOISON_MEMORY_REGION(memory, size);
    return memory;
}

void *arena_alloc(struct arena *arena, size_t size)
{
    void *memory = arena_raw(arena, size);
    return memory ? memset(memory, 0, size) : NULL;
}

void *arena_array(struct arena *arena, size_t count, size_t size)
{
    size_t total;
    return arena_alloc(arena, __builtin_mul_overflow(count, size, &total) ? SIZE_MAX : total);
}

char *arena_copy(struct arena *arena, const void *data, size_t len)
{
    char *copy = arena_raw(arena, len + 1);
    if (!copy)
        return NULL;
    if (len > 0)
        memcpy(copy, data, len);
    copy[len] = '\0';
    return copy;
}

char *arena_strdup(struct arena *arena, const char *text)
{
    return text ? arena_copy(arena, text, strlen(text)) : NULL;
}

struct str arena_str(struct arena *arena, struct str text)
{
    const char *copy = text.len > 0 ? arena_copy(arena, text.data, text.len) : NULL;
    return copy ? (struct str){copy, text.len} : STR("");
}

char *arena_printf(struct arena *arena, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    int len = vsnprintf(NULL, 0, format, args);
    va_end(args);
    char *text = arena_raw(arena, len < 0 ? SIZE_MAX : (size_t)len + 1);
    if (!text)
        return NULL;
    va_start(args, format);
    (void)vsnprintf(text, (size_t)len + 1, format, args);
    va_end(args);
    return text;
}

void *arena_push(struct arena *arena, void *array, size_t *count, size_t size)
{
    char *items;
    memcpy(&items, array, sizeof(items));
    /* The capacity is not stored: it is the count rounded up to a power of two. */
    if (*count == 0 || (*count >= FIRST_ITEMS && (*count & (*count - 1)) == 0)) {
        char *larger = arena_raw(arena, (*count ? 2 * *count : FIRST_ITEMS) * size);
        if (!larger)
            return NULL;
        if (*count > 0)
            memcpy(larger, items, *count * size);
        items = larger;
        memcpy(array, &items, sizeof(items));
    }
    return memset(items + (*count)++ * size, 0, size);
}

static void release(struct arena *arena, bool keep_first)
{
    struct arena_block *block = arena->block;
    *arena = (struct arena){0};
    while (block) {
        struct arena_block *previous = block->previous;
        if (keep_first && !previous && block->size == FIRST_BLOCK)
            use_block(arena, block);
        else
            free(block);
        block = previous;
    }
}

void arena_reset(struct arena *arena)
{
    release(arena, true);
}

void arena_free(struct arena *arena)
{
    release(arena, false);
}
